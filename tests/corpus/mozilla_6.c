// Mozilla-6: a read's completion callback clears `io_pending` before the reader has set it.
#include "timing.h"

static int io_pending;

static void* done_waiting(void* unused) {
  intrude();
  io_pending = 0;
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  limit_time();
  pthread_t callback;
  pthread_create(&callback, NULL, done_waiting, NULL);
  window();
  io_pending = 1;
  do {
    delay(1, 1);
  } while (io_pending);
  pthread_join(callback, NULL);
  return 0;
}
