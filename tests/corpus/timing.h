// Each program in this folder has one concurrency bug. Without arguments its timing hides the bug, and it
// exits with 0. With any argument its timing is hostile, and it fails. mending.h takes the bug out.
//
// A comment that says "racing" marks a source line that protect's log must name.
#pragma once

// NOLINTBEGIN(modernize-deprecated-headers): for C too
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
// NOLINTEND(modernize-deprecated-headers)
#include <sys/syscall.h>
#include <unistd.h>

#include "mending.h"

static int hostile;

// This file's offset says whether the window has opened, and whether the intruder has seen that. No probe
// sees it, so it orders the threads even on a busy machine, and yet does not count as synchronisation.
static int window_flag;
static __thread int is_intruder;
enum { window_opened = 1, window_seen = 1 << 20 };

static inline void choose_timing(int argc) {
  hostile = argc > 1;
  if (hostile) window_flag = (int)syscall(SYS_memfd_create, "window", 0);
}

// Sleeps for one time or the other, in milliseconds.
static inline void delay(int when_benign, int when_hostile) {
  const int milliseconds = hostile ? when_hostile : when_benign;
  if (milliseconds > 0) usleep(milliseconds * 1000);
  // Compilers know that usleep calls nothing back, and would keep static variables in registers across it.
  __asm__ volatile("" ::: "memory");
}

static inline void await_flag(long least) {
  for (int polls = 0; polls < 300 && lseek(window_flag, 0, SEEK_CUR) < least; ++polls) usleep(1000);
}

// Where a thread is vulnerable. Under hostile timing it lingers here, from when the intruder is on its way.
static inline void window(void) {
  if (hostile && !is_intruder) {
    lseek(window_flag, window_opened, SEEK_CUR);
    await_flag(window_seen);
  }
  delay(0, 35);
}

// Comes long after the other thread's window, or under hostile timing within it.
static inline void intrude(void) {
  if (hostile) {
    is_intruder = 1;
    await_flag(window_opened);
    lseek(window_flag, window_seen, SEEK_CUR);
  }
  delay(40, 0);
}

// For a bug that hangs: turns the hang into a failure.
static inline void limit_time(void) {
  if (hostile) alarm(1);
}

static inline void require(int condition) {
  if (!condition) _exit(1);
}

static inline void run_both(void* (*first)(void*), void* (*second)(void*)) {
  pthread_t threads[2];
  pthread_create(&threads[0], NULL, first, NULL);
  pthread_create(&threads[1], NULL, second, NULL);
  pthread_join(threads[0], NULL);
  pthread_join(threads[1], NULL);
}
