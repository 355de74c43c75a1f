// StringBuffer: `append` takes the other buffer's length and its characters in two critical sections.
#include "timing.h"

static struct {
  pthread_mutex_t mutex;
  size_t count;
  char value[16];
} source = {PTHREAD_MUTEX_INITIALIZER, 6, "abcdef"};

static void* append(void* unused) {
  char copy[sizeof source.value];
  pthread_mutex_lock(&source.mutex);
  const size_t length = source.count;  // racing
  if (!mended) pthread_mutex_unlock(&source.mutex);
  window();
  if (!mended) pthread_mutex_lock(&source.mutex);
  memcpy(copy, source.value, length);  // racing
  pthread_mutex_unlock(&source.mutex);
  require(memchr(copy, 0, length) == NULL);
  return unused;
}

static void* erase_tail(void* unused) {
  intrude();
  pthread_mutex_lock(&source.mutex);
  source.count = 2;
  source.value[2] = 0;
  pthread_mutex_unlock(&source.mutex);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(append, erase_tail);
  return 0;
}
