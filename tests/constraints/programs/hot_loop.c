// A correct program whose shared accesses are rare or hot, as its argument says. Each thread ends by waiting
// for a signal's handler, which a probe that was left half done would hold up.
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

enum { thread_count = 4 };

static long rounds;
static long total;
static volatile long roughly;  // a statistic that may lose counts
static _Thread_local volatile sig_atomic_t signalled;

static void note_signal(int number) { signalled = number; }

static void* count(void* unused) {
  for (long round = 0; round < rounds; ++round) {
    __atomic_fetch_add(&total, 1, __ATOMIC_RELAXED);
    ++roughly;
  }
  raise(SIGUSR1);
  if (!signalled) abort();
  return unused;
}

int main(int argc, char** argv) {
  rounds = argc > 1 ? atol(argv[1]) : 0;
  signal(SIGUSR1, note_signal);
  pthread_t threads[thread_count];
  for (int index = 0; index < thread_count; ++index) pthread_create(&threads[index], NULL, count, NULL);
  for (int index = 0; index < thread_count; ++index) pthread_join(threads[index], NULL);
  printf("%ld\n", total);
  return 0;
}
