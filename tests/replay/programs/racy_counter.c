// Threads update a digest with no lock, so the result depends on how their accesses interleave.
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

enum { thread_count = 3, round_count = 300000, rounds_between_naps = 10000 };

static volatile unsigned long digest;

static void* mix(void* own) {
  for (int round = 1; round <= round_count; ++round) {
    digest = digest * 31 + *(int*)own;
    if (round % rounds_between_naps == 0) usleep(20);
  }
  return NULL;
}

int main(void) {
  pthread_t threads[thread_count];
  int numbers[thread_count] = {1, 2, 3};
  for (int i = 0; i < thread_count; ++i) pthread_create(&threads[i], NULL, mix, &numbers[i]);
  for (int i = 0; i < thread_count; ++i) pthread_join(threads[i], NULL);
  printf("%lu\n", digest);
  return 0;
}
