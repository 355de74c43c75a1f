// What the busy hosts share. Each is a small service in which nothing sleeps, and is correct unless it is
// built with -DBUG=NAME, for one of the names in its `enum Bug`. Its argument is the number of requests. It
// checks its own results, and exits with 0 if they are right. With -DABORTS a wrong one is a crash.
#pragma once

// NOLINTBEGIN(modernize-deprecated-headers): for C too
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
// NOLINTEND(modernize-deprecated-headers)

#ifndef BUG
#define BUG no_bug
#endif
#define HAS(name) ((BUG) == (name))

enum { worker_count = 4, light_load = 640 };

static inline long requests_wanted(int argc, char** argv) {
  return argc > 1 ? atol(argv[1]) : (long)light_load;
}

static inline uint64_t next_random(uint64_t* state) {
  *state = *state * 6364136223846793005U + 1442695040888963407U;
  return *state >> 33U;
}

// Private work, at about a nanosecond and a half for each round.
static inline uint64_t digest(uint64_t value, int rounds) {
  for (int round = 0; round < rounds; ++round) {
    value = (value ^ (value >> 29U)) * 0xbf58476d1ce4e5b9U + 1;
    __asm__ volatile("" : "+r"(value));
  }
  __asm__ volatile("" ::: "memory");
  return value;
}

// What a request costs besides its use of shared data: some 6 microseconds.
static inline uint64_t parse_request(uint64_t* state) { return digest(next_random(state), 4000) >> 8U; }

static inline void require(int condition, const char* what) {
  if (condition) return;
  fprintf(stderr, "wrong: %s\n", what);
#ifdef ABORTS
  abort();
#endif
  _exit(1);
}
