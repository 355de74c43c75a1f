// Built with -DMENDED, each program in this folder is correct under every schedule. Without, what mends it
// leaves no instruction behind.
#pragma once

#include <pthread.h>

#ifdef MENDED

enum { mended = 1 };

static pthread_mutex_t added_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t added_condition = PTHREAD_COND_INITIALIZER;
static int added_flag;

// Around a critical section that the bug lacks.
static inline void mend_lock(void) { pthread_mutex_lock(&added_mutex); }
static inline void mend_unlock(void) { pthread_mutex_unlock(&added_mutex); }

// The two ends of an order that the bug leaves to chance.
static inline void mend_signal(void) {
  mend_lock();
  added_flag = 1;
  pthread_cond_broadcast(&added_condition);
  mend_unlock();
}
static inline void mend_wait(void) {
  mend_lock();
  while (!added_flag) pthread_cond_wait(&added_condition, &added_mutex);
  mend_unlock();
}

#else

enum { mended = 0 };

#define mend_lock() (void)0
#define mend_unlock() (void)0
#define mend_signal() (void)0
#define mend_wait() (void)0

#endif
