// Scans the dead part of its stacks after each kind of event, as a conservative collector does, and prints
// what it has found.
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "tests/replay/programs/cases.h"

enum { thread_count = 3, rounds = 200, dead_words = 1024 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t shared_lock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_barrier_t barrier;
static sem_t semaphore;
static atomic_long counter;

static void system_call(void) { getppid(); }
static void clock_reading(void) { clock_gettime(CLOCK_MONOTONIC, &(struct timespec){0}); }
static void atomics(void) { atomic_fetch_add(&counter, atomic_load(&counter) % 2 + 1); }
static void barrier_wait(void) { pthread_barrier_wait(&barrier); }

static void locks(void) {
  pthread_mutex_lock(&mutex);
  pthread_cond_timedwait(&condition, &mutex, &(struct timespec){0});
  pthread_mutex_unlock(&mutex);
  pthread_rwlock_wrlock(&shared_lock);
  pthread_rwlock_unlock(&shared_lock);
  sem_post(&semaphore);
  sem_wait(&semaphore);
}

static void allocations(void) {
  void* volatile blocks[] = {malloc(24), calloc(1, 5000), malloc(200000), realloc(malloc(10), 3000)};
  for (size_t index = 0; index < sizeof blocks / sizeof *blocks; ++index) free(blocks[index]);
}

static void child_process(void) {
  const pid_t child = vfork();  // NOLINT(*-insecureAPI.vfork)
  if (child == 0) _exit(0);
  waitpid(child, NULL, 0);
}

static const struct Case cases[] = {NAMED(system_call),  NAMED(clock_reading), NAMED(atomics),
                                    NAMED(barrier_wait), NAMED(locks),         NAMED(allocations),
                                    NAMED(child_process)};
enum { case_count = sizeof cases / sizeof *cases };

static void* scan(void* result) {
  uint64_t* hashes = result;
  for (int step = 0; step < case_count * rounds; ++step) {
    cases[step / rounds].run();
    const volatile uint64_t* dead = NULL;
    __asm__ volatile("mov %%rsp, %0" : "=r"(dead));
    for (int index = 1; index <= dead_words; ++index) {
      hashes[step / rounds] = hashes[step / rounds] * 31 + dead[-index];
    }
  }
  return NULL;
}

int main(void) {
  static uint64_t hashes[thread_count][case_count];
  pthread_t threads[thread_count];
  pthread_barrier_init(&barrier, NULL, thread_count);
  sem_init(&semaphore, 0, 0);
  for (int index = 1; index < thread_count; ++index)
    pthread_create(&threads[index], NULL, scan, hashes[index]);
  scan(hashes[0]);
  for (int index = 1; index < thread_count; ++index) pthread_join(threads[index], NULL);
  for (int kind = 0; kind < case_count; ++kind)
    printf("%s %016lx %016lx %016lx\n", cases[kind].name, hashes[0][kind], hashes[1][kind], hashes[2][kind]);
}
