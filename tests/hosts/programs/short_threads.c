// Detached threads, one after the other, each on the stack that the last has left. None shares anything.
#include <pthread.h>
#include <unistd.h>

static __attribute__((noinline)) void fill(volatile int* cells) {
  for (int i = 0; i < 8; ++i) cells[i] = i;
}

static void* work(void* unused) {
  volatile int cells[8];
  fill(cells);
  return unused;
}

int main(void) {
  for (int i = 0; i < 5; ++i) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, work, NULL) != 0) return 1;
    pthread_detach(thread);
    usleep(20000);
  }
  return 0;
}
