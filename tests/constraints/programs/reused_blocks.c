// A thread frees another's block, gets it again, and asks for less of it. The two share only the first life.
#include <pthread.h>
#include <stdlib.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static volatile int* left_behind;

static void* work(void* unused) {
  for (int round = 0; round < 50; ++round) {
    volatile int* mine = malloc(6 * sizeof(int));
    mine[5] = round;
    pthread_mutex_lock(&lock);
    free((void*)left_behind);
    left_behind = mine;
    pthread_mutex_unlock(&lock);

    volatile int* scratch = malloc(5 * sizeof(int));
    scratch[0] = round;
    free((void*)scratch);  // private
  }
  return unused;
}

int main(void) {
  pthread_t threads[2];
  for (int index = 0; index < 2; ++index) pthread_create(&threads[index], NULL, work, NULL);
  for (int index = 0; index < 2; ++index) pthread_join(threads[index], NULL);
  return 0;
}
