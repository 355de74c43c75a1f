// Threads that each add to a total under a lock.
//   crowd WAVES THREADS      the threads of one wave are all alive at once
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t all_here;
static long total;

static void* add(void* unused) {
  pthread_barrier_wait(&all_here);
  pthread_mutex_lock(&mutex);
  ++total;
  pthread_mutex_unlock(&mutex);
  return unused;
}

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  const long count = strtol(argv[2], NULL, 10);
  pthread_t* threads = calloc(count, sizeof *threads);
  pthread_barrier_init(&all_here, NULL, count);
  for (long waves = strtol(argv[1], NULL, 10); waves > 0; --waves) {
    for (long index = 0; index < count; ++index) {
      if (pthread_create(&threads[index], NULL, add, NULL) != 0) abort();
    }
    for (long index = 0; index < count; ++index) pthread_join(threads[index], NULL);
  }
  free(threads);
  printf("%ld\n", total);
  return 0;
}
