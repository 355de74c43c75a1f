// Each program in this folder has one concurrency bug. Without arguments its timing hides the bug, and it
// exits with 0. With any argument its timing is hostile, and it fails.
//
// A comment that says "racing" marks a source line that protect's log must name.
#pragma once

#include <stdlib.h>  // NOLINT(modernize-deprecated-headers): for C too
#include <unistd.h>

static int hostile;

static inline void choose_timing(int argc) { hostile = argc > 1; }

// Sleeps for one time or the other, in milliseconds.
static inline void delay(int when_benign, int when_hostile) {
  const int milliseconds = hostile ? when_hostile : when_benign;
  if (milliseconds > 0) usleep(milliseconds * 1000);
  // Compilers know that usleep calls nothing back, and would keep static variables in registers across it.
  __asm__ volatile("" ::: "memory");
}

static inline void require(int condition) {
  if (!condition) _exit(1);
}
