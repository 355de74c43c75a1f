// Mozilla-3: on the way out, two threads check a timer and both free it.
#include "timing.h"

static long* timer;

static void* stop_timer(void* unused) {
  mend_lock();
  long* const seen = timer;  // racing
  if (seen != NULL) {
    window();
    free(seen);
    timer = NULL;  // racing
  }
  mend_unlock();
  return unused;
}

static void* shut_down(void* unused) {
  intrude();
  return stop_timer(unused);
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  timer = calloc(512, sizeof *timer);
  run_both(stop_timer, shut_down);
  return 0;
}
