// Mozilla-5: a new thread reads its own descriptor before its creator has stored that.
#include "timing.h"

struct Descriptor {
  pthread_t handle;
  int state;
};

static struct Descriptor* own_descriptor;

static void* thread_main(void* unused) {
  intrude();
  mend_wait();
  require(own_descriptor->state == 1);  // racing
  return unused;
}

static struct Descriptor* create_thread(void) {
  struct Descriptor* descriptor = calloc(1, sizeof *descriptor);
  descriptor->state = 1;
  pthread_create(&descriptor->handle, NULL, thread_main, NULL);
  window();
  return descriptor;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  own_descriptor = create_thread();  // racing
  mend_signal();
  pthread_join(own_descriptor->handle, NULL);
  return 0;
}
