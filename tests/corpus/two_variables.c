// Two variables must agree. The reader takes them in the opposite order from the writer.
#include "timing.h"

static int length = 1;
static int checksum = 7;

static void* append(void* unused) {
  mend_lock();
  length = 2;
  window();
  checksum = 14;
  mend_unlock();
  return unused;
}

static void* verify(void* unused) {
  intrude();
  mend_lock();
  const int sum = checksum;  // racing
  delay(0, 0);
  require(sum == 7 * length);
  mend_unlock();
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(append, verify);
  return 0;
}
