// MySQL-8: at start-up a node reads the master's id before it is set, and so makes itself the master.
#include "timing.h"

static int master_id;
static int masters;

static void* elect(void* unused) {
  window();
  master_id = 1;  // racing
  mend_signal();
  __atomic_fetch_add(&masters, 1, __ATOMIC_RELAXED);
  return unused;
}

static void* join_cluster(void* unused) {
  intrude();
  mend_wait();
  if (master_id == 0) __atomic_fetch_add(&masters, 1, __ATOMIC_RELAXED);  // racing
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(elect, join_cluster);
  require(masters == 1);
  return 0;
}
