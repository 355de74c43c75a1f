// Two threads each raise their own flag and then look at the other's, round after round, until a round in
// which both miss it. Exits with 0 if that has happened, which takes two processors, and with 1 if the rounds
// run out.
#include <sched.h>
#include <stdatomic.h>

#include "tests/corpus/timing.h"

enum { most_rounds = 2000, cache_line = 64 };

static _Alignas(cache_line) atomic_int left_flag;
static _Alignas(cache_line) atomic_int right_flag;
static _Alignas(cache_line) atomic_int arrivals;
static atomic_int misses[most_rounds + 1];

static void meet(int count) {
  for (++arrivals; arrivals < 2 * count;) sched_yield();
}

// The cycle counter brings the two closer than a meeting can, since a recorded atomic takes its time.
static void await_tick(void) {
  const unsigned long long tick = (__builtin_ia32_rdtsc() | 0x3fffU) + 1;
  while (__builtin_ia32_rdtsc() < tick) continue;
}

// Out of the recorder's sight: it puts the stores that look atomic in order, as a fence would.
__attribute__((noinline)) void raise_flag(atomic_int* flag, int round) {
  atomic_store_explicit(flag, round, memory_order_release);
}

static inline __attribute__((always_inline)) void play(atomic_int* own, atomic_int* other) {
  for (int round = 1; round <= most_rounds && misses[round - 1] < 2; ++round) {
    meet(2 * round - 1);
    await_tick();
    raise_flag(own, round);
    if (atomic_load_explicit(other, memory_order_acquire) != round) ++misses[round];
    meet(2 * round);
  }
}

static void* play_left(void* unused) {
  play(&left_flag, &right_flag);
  return unused;
}

static void* play_right(void* unused) {
  play(&right_flag, &left_flag);
  return unused;
}

int main(void) {
  // Locked instructions make the flags look atomic, so that a recording holds what their loads saw.
  atomic_exchange(&left_flag, 0);
  atomic_exchange(&right_flag, 0);
  run_both(play_left, play_right);
  printf("%d\n", arrivals / 4);
  return misses[arrivals / 4] == 2 ? 0 : 1;
}
