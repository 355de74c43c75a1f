// MySQL-3: an insertion finds the log closed for a moment during its rotation, and its entry is lost.
#include "timing.h"

enum LogType { log_closed, log_binary };

static pthread_mutex_t log_mutex = PTHREAD_MUTEX_INITIALIZER;
static enum LogType log_type = log_binary;
static int entries;

static void* rotate(void* unused) {
  pthread_mutex_lock(&log_mutex);
  const enum LogType saved = log_type;
  log_type = log_closed;  // racing
  window();
  log_type = saved;  // racing
  pthread_mutex_unlock(&log_mutex);
  return unused;
}

static void* insert(void* unused) {
  intrude();
  if (!mended && log_type == log_closed) return unused;
  pthread_mutex_lock(&log_mutex);
  if (!mended || log_type != log_closed) ++entries;
  pthread_mutex_unlock(&log_mutex);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(rotate, insert);
  require(entries == 1);
  return 0;
}
