// What `retread doctor` records, replays and protects. It uses the parts of libc and the kernel that differ
// most between systems, and prints what differs between runs.
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

enum { rounds = 20 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static unsigned long order;
static int total;
static volatile int turns;  // counted without the lock, so that `protect` has a guard to place
static sem_t reading;
static int silent_pipe[2];
static volatile sig_atomic_t signalled;

static void* count(void* mark) {
  for (int i = 0; i < rounds; ++i) {
    pthread_mutex_lock(&lock);
    order = order * 2 + (mark != NULL);
    ++total;
    pthread_mutex_unlock(&lock);
    ++turns;
    sched_yield();
  }
  return NULL;
}

static void* read_for_ever(void* unused) {
  char byte = 0;
  sem_post(&reading);
  return read(silent_pipe[0], &byte, 1) < 0 ? NULL : unused;
}

static void on_signal(int number) { signalled = number; }

int main(void) {
  pthread_t counter;
  pthread_t reader;
  if (pipe(silent_pipe) != 0 || sem_init(&reading, 0, 0) != 0 ||
      pthread_create(&reader, NULL, read_for_ever, NULL) != 0 ||
      pthread_create(&counter, NULL, count, &order) != 0)
    return EXIT_FAILURE;
  count(NULL);
  pthread_join(counter, NULL);

  void* result = NULL;
  sem_wait(&reading);
  pthread_cancel(reader);
  pthread_join(reader, &result);

  signal(SIGUSR1, on_signal);
  raise(SIGUSR1);

  unsigned long random = 0;
  struct timespec now;
  if (getrandom(&random, sizeof random, 0) != sizeof random || clock_gettime(CLOCK_MONOTONIC, &now) != 0)
    return EXIT_FAILURE;
  printf("%lx %lx %ld %d\n", order, random, now.tv_nsec, sched_getcpu());
  return total == 2 * rounds && result == PTHREAD_CANCELED && signalled ? EXIT_SUCCESS : EXIT_FAILURE;
}
