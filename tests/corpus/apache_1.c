// Apache-1: two threads append to the buffered access log without a lock.
#include "timing.h"

static struct {
  size_t used;
  char text[64];
} buffer;

__attribute__((noinline)) static void write_log(const char* line) {
  const size_t length = strlen(line);
  mend_lock();
  memcpy(buffer.text + buffer.used, line, length);  // racing
  window();
  buffer.used += length;  // racing
  mend_unlock();
}

static void* serve_first(void* unused) {
  write_log("GET /a;");
  return unused;
}

static void* serve_second(void* unused) {
  intrude();
  write_log("GET /b;");
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(serve_first, serve_second);
  require(strstr(buffer.text, "/a;") != NULL && strstr(buffer.text, "/b;") != NULL);
  return 0;
}
