// An error path closes a descriptor, and the clean-up closes it again. By then another thread may have been
// given its number. The two threads share no memory at all.
#include <fcntl.h>

#include "timing.h"

static void* handle_request(void* unused) {
  const int descriptor = open("/dev/null", O_RDONLY);
  if (write(descriptor, "x", 1) < 0) close(descriptor);  // racing
  window();
  if (!mended) close(descriptor);  // racing
  return unused;
}

static void* write_report(void* unused) {
  intrude();
  const int descriptor = open("/dev/null", O_WRONLY);
  delay(0, 100);
  require(write(descriptor, "report", 6) == 6);
  close(descriptor);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(handle_request, write_report);
  return 0;
}
