// Threads push a note without a lock, and pop one with the very next instruction. That is their own, unless
// something holds them up in between.
#include <pthread.h>
#include <stdlib.h>

enum { threads = 3 };

static volatile long top;

static inline void compute(int rounds) {
  for (int round = 0; round < rounds; ++round) __asm__ volatile("");
}

static void* work(void* rounds) {
  for (long round = 0; round < (long)rounds; ++round, compute(3000)) {
    const long below = top;
    compute(1000);
    top = below + 1;
    const long popped = top;
    compute(1000);
    top = popped - 1;
    if (popped != below + 1) abort();
  }
  return NULL;
}

int main(int argc, char** argv) {
  pthread_t others[threads];
  for (int index = 0; index < threads; ++index)
    pthread_create(&others[index], NULL, work, (void*)strtol(argv[argc - 1], NULL, 10));
  for (int index = 0; index < threads; ++index) pthread_join(others[index], NULL);
  return 0;
}
