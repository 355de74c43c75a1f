// CircularList: a work unit is taken from the head, processed and put back at the tail. Two threads that
// overlap reorder the list.
#include "timing.h"

enum { units = 4 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int ring[units] = {0, 1, 2, 3};
static unsigned head;
static unsigned tail;

__attribute__((noinline)) static void rotate(int slowly) {
  pthread_mutex_lock(&mutex);
  const int unit = ring[head++ % units];  // racing
  if (!mended) pthread_mutex_unlock(&mutex);
  if (slowly) window();
  if (!mended) pthread_mutex_lock(&mutex);
  ring[tail++ % units] = unit;  // racing
  pthread_mutex_unlock(&mutex);
}

static void* work_slowly(void* unused) {
  rotate(1);
  return unused;
}

static void* work(void* unused) {
  intrude();
  rotate(0);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(work_slowly, work);
  for (int unit = 0; unit < units; ++unit) require(ring[unit] == unit);
  return 0;
}
