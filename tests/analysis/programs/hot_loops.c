// Races that come only after an instruction has repeated itself for long enough to be passed over. The
// argument names what makes its next access count again; `none` has no race.
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "include/retread.h"

enum { length = 8192, rounds = 50 };

static volatile int table[length + 1];
static atomic_int stage;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static const char* cause;

static int is(const char* name) { return strcmp(cause, name) == 0; }

static void enter(int next) { atomic_store_explicit(&stage, next, memory_order_relaxed); }

static void await(int wanted) {
  while (atomic_load_explicit(&stage, memory_order_relaxed) != wanted) {
  }
}

__attribute__((noinline)) static void fill(int count) {
  for (int index = 0; index < count; ++index) table[index] = index;
}

static void* work(void* unused) {
  pthread_mutex_lock(&lock);
  for (int round = 0; round < rounds; ++round) fill(length);
  if (is("reuse")) RETREAD_REUSE((const void*)table, sizeof table);
  if (is("release") || is("none")) pthread_mutex_unlock(&lock);
  for (int round = 0; round < rounds; ++round) fill(is("reuse") ? length / 8 : 0);
  if (!is("none")) fill(is("reach") ? length + 1 : length);
  enter(1);
  await(2);
  return unused;
}

int main(int argc, char** argv) {
  cause = argv[argc - 1];
  pthread_t worker;
  pthread_create(&worker, NULL, work, NULL);
  await(1);
  if (is("release") || is("none")) pthread_mutex_lock(&lock);
  if (is("thread")) {
    fill(length);
  } else {
    table[is("reach") ? length : length / 2] = 0;
  }
  enter(2);
  return pthread_join(worker, NULL);
}
