// MySQL-4: a replica decides that it reads the active log, and the log is rotated before it does.
#include "timing.h"

struct Log {
  int number;
  int* events;
};

static struct Log* active;
static int reading = 1;

static void* next_event(void* unused) {
  mend_lock();
  if (active->number != reading) {
    mend_unlock();
    return unused;
  }
  window();
  require(active->events[0] == reading * 100);
  mend_unlock();
  return unused;
}

static void open_log(int number) {
  free(active->events);  // racing
  active->events = malloc(sizeof(int));
  active->events[0] = number * 100;
  active->number = number;
}

static void* rotate(void* unused) {
  intrude();
  mend_lock();
  open_log(2);
  mend_unlock();
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  active = calloc(1, sizeof *active);
  open_log(1);
  run_both(next_event, rotate);
  return 0;
}
