// Mozilla-9: a timer thread is shut down before it has begun to run, and misses the request. Every access
// holds the lock.
#include "timing.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static int processing = mended;
static int waiting;

static void* run(void* unused) {
  window();
  pthread_mutex_lock(&mutex);
  if (!mended) processing = 1;
  for (; processing; waiting = 0) {
    waiting = 1;
    pthread_cond_wait(&changed, &mutex);
  }
  pthread_mutex_unlock(&mutex);
  return unused;
}

static void* shut_down(void* unused) {
  intrude();
  pthread_mutex_lock(&mutex);  // racing
  processing = 0;
  if (waiting) pthread_cond_signal(&changed);
  pthread_mutex_unlock(&mutex);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  limit_time();
  run_both(run, shut_down);
  return 0;
}
