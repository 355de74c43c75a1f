// Mozilla-4: a transport's status is briefly one that no other thread should see. The listener that sees it
// waits for a resumption that never comes.
#include "timing.h"

enum Status { ok, would_block };

static enum Status status;

static void* transfer(void* unused) {
  mend_lock();
  status = would_block;
  window();
  if (status == would_block) status = ok;  // racing
  mend_unlock();
  return unused;
}

static void* listen_to_stream(void* unused) {
  intrude();
  mend_lock();
  if (status != ok) pause();  // racing
  mend_unlock();
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  limit_time();
  run_both(transfer, listen_to_stream);
  return 0;
}
