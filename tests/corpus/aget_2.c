// Aget-2: the thread that handles Ctrl-C saves the offset and the byte count while a download changes them.
#include "timing.h"

static pthread_mutex_t count_mutex = PTHREAD_MUTEX_INITIALIZER;
static long offset;
static long bytes_written;

static void* save_log(void* unused) {
  const long saved_offset = offset;
  window();
  require(bytes_written == saved_offset);
  return unused;
}

static void* download(void* unused) {
  intrude();
  for (int block = 0; block < 4; ++block) {
    offset += 512;
    pthread_mutex_lock(&count_mutex);
    bytes_written += 512;
    pthread_mutex_unlock(&count_mutex);
  }
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(save_log, download);
  return 0;
}
