// Mozilla-6: a read's completion callback clears `io_pending` before the reader has set it.
#include "timing.h"

static int io_pending;

static void* done_waiting(void* unused) {
  intrude();
  io_pending = 0;  // racing
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  limit_time();
  pthread_t callback;
  if (mended) io_pending = 1;
  pthread_create(&callback, NULL, done_waiting, NULL);
  window();
  if (!mended) io_pending = 1;  // racing
  if (mended) return pthread_join(callback, NULL) != 0 || io_pending;
  do {
    delay(1, 1);
  } while (io_pending);
  pthread_join(callback, NULL);
  return 0;
}
