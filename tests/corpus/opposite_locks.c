// Two threads take two locks in opposite orders. An alarm turns the deadlock into a failure.
#include "timing.h"

static pthread_mutex_t source = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t target = PTHREAD_MUTEX_INITIALIZER;

static void* pay(void* unused) {
  pthread_mutex_lock(&source);  // racing
  window();
  pthread_mutex_lock(&target);  // racing
  pthread_mutex_unlock(&target);
  pthread_mutex_unlock(&source);
  return unused;
}

static void* refund(void* unused) {
  intrude();
  pthread_mutex_lock(mended ? &source : &target);
  pthread_mutex_lock(mended ? &target : &source);
  pthread_mutex_unlock(&source);
  pthread_mutex_unlock(&target);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  limit_time();
  run_both(pay, refund);
  return 0;
}
