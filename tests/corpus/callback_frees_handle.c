// A thread announces that a request is complete and then reads its handle, which the completion callback
// frees.
#include <semaphore.h>

#include "timing.h"

struct Handle {
  long status;
  void (*on_complete)(struct Handle*);
};

static sem_t completed;
static struct Handle* handle;

static void close_handle(struct Handle* finished) { free(finished); }

static void* notify(void* unused) {
  handle->status = 200;
  if (!mended) sem_post(&completed);
  window();
  require(handle->status == 200);
  if (mended) sem_post(&completed);
  return unused;
}

static void* run_callbacks(void* unused) {
  sem_wait(&completed);
  intrude();
  handle->on_complete(handle);  // racing
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  sem_init(&completed, 0, 0);
  handle = calloc(1, sizeof *handle);
  handle->on_complete = close_handle;
  run_both(notify, run_callbacks);
  return 0;
}
