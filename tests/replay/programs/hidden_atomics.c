// hidden_atomics library|queue: threads synchronise by plain accesses that stand far from any locked
// instruction. Each prints a hash of what it has seen.
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/replay/programs/cases.h"

enum { threads = 3, rounds = 20000 };

void counter_atomic_add(unsigned* word);
unsigned counter_atomic_read(const volatile unsigned* word);

struct Waiter {
  struct Waiter* older;
  unsigned number;
  volatile int is_served;
};

static struct Waiter* newest;
static unsigned served;

static void* count(void* word) {
  size_t hash = 0;
  for (int round = 0; round < rounds; ++round) {
    counter_atomic_add(word);
    hash = (hash * 31 + counter_atomic_read(word)) * 31 + *(volatile unsigned*)word;
  }
  return (void*)hash;
}

__attribute__((noinline)) static int link_in(struct Waiter* waiter) {
  waiter->older = __atomic_load_n(&newest, __ATOMIC_RELAXED);
  while (
      !__atomic_compare_exchange_n(&newest, &waiter->older, waiter, 0, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED)) {
  }
  return waiter->older == NULL;
}

__attribute__((noinline)) static void serve(struct Waiter* waiter) {
  for (struct Waiter* older = NULL; waiter != NULL; waiter = older) {
    older = waiter->older;
    waiter->number = __atomic_add_fetch(&served, 1, __ATOMIC_RELAXED);
    waiter->is_served = 1;
  }
}

// Whoever finds the queue empty serves all who have come by then.
static void* queue_up(void* unused) {
  size_t hash = (size_t)unused;
  for (int round = 0; round < rounds; ++round) {
    struct Waiter waiter = {0};
    if (link_in(&waiter)) serve(__atomic_exchange_n(&newest, NULL, __ATOMIC_SEQ_CST));
    while (!waiter.is_served) sched_yield();
    hash = hash * 31 + waiter.number;
  }
  return (void*)hash;
}

static void run_threads(void* (*work)(void*), void* argument) {
  pthread_t all[threads];
  for (int index = 0; index < threads; ++index) pthread_create(&all[index], NULL, work, argument);
  for (int index = 0; index < threads; ++index) {
    void* hash = NULL;
    pthread_join(all[index], &hash);
    printf("%p\n", hash);
  }
}

static void library(void) {
  unsigned* word = calloc(1, sizeof *word);
  run_threads(count, word);
  free(word);
}

static void queue(void) { run_threads(queue_up, NULL); }

int main(int argc, char** argv) {
  const struct Case cases[] = {NAMED(library), NAMED(queue)};
  return argc == 2 && RUN_CASE(cases, argv[1]) ? 0 : 2;
}
