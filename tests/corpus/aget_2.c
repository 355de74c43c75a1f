// Aget-2: the thread that handles Ctrl-C saves the offset and the byte count while a download changes them.
#include "timing.h"

static pthread_mutex_t count_mutex = PTHREAD_MUTEX_INITIALIZER;
static long offset;
static long bytes_written;

static void* save_log(void* unused) {
  mend_lock();
  const long saved_offset = offset;  // racing
  window();
  require(bytes_written == saved_offset);
  mend_unlock();
  return unused;
}

static void* download(void* unused) {
  intrude();
  for (int block = 0; block < 4; ++block) {
    mend_lock();
    offset += 512;  // racing
    pthread_mutex_lock(&count_mutex);
    bytes_written += 512;
    pthread_mutex_unlock(&count_mutex);
    mend_unlock();
  }
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(save_log, download);
  return 0;
}
