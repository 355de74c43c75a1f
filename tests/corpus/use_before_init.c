// A thread is started before the table that it reads has been set up.
#include "timing.h"

static int* volatile table;

static void* look_up(void* unused) {
  intrude();
  mend_wait();
  require(table[3] == 42);  // racing
  return unused;
}

int main(int argc, char** argv) {
  choose_timing(argc);
  pthread_t thread;
  pthread_create(&thread, NULL, look_up, argv);
  window();
  int* fresh = calloc(8, sizeof *fresh);
  fresh[3] = 42;
  table = fresh;  // racing
  mend_signal();
  pthread_join(thread, NULL);
  return 0;
}
