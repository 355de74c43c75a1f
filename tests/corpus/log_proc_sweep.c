// LogProcSweep: the sweeper leaves the log pointer null for a moment, and a writer follows it.
#include "timing.h"

struct Log {
  int lines;
};

static struct Log* shared_log;

static void* sweep(void* unused) {
  mend_lock();
  free(shared_log);
  shared_log = NULL;
  window();
  shared_log = calloc(1, sizeof *shared_log);  // racing
  mend_unlock();
  return unused;
}

static void* add_line(void* unused) {
  intrude();
  mend_lock();
  ++shared_log->lines;  // racing
  mend_unlock();
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  shared_log = calloc(1, sizeof *shared_log);
  run_both(sweep, add_line);
  return 0;
}
