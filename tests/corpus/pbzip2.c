// Pbzip2: the main thread waits only for the output thread, and then frees a mutex that a consumer still
// uses.
#include "timing.h"

static struct {
  pthread_mutex_t* mutex;
  int blocks;
  int written;
} fifo = {NULL, 2, 0};

static void* consume(void* unused) {
  for (int more = 1; more;) {
    pthread_mutex_lock(fifo.mutex);  // racing
    more = fifo.blocks > 0;
    if (more) --fifo.blocks;
    const int was_last = more && fifo.blocks == 0;
    pthread_mutex_unlock(fifo.mutex);
    if (was_last) window();
  }
  return unused;
}

static void* write_output(void* unused) {
  intrude();
  fifo.written = 1;
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  fifo.mutex = calloc(1, sizeof *fifo.mutex);
  pthread_t consumer;
  pthread_t output;
  pthread_create(&consumer, NULL, consume, NULL);
  pthread_create(&output, NULL, write_output, NULL);
  pthread_join(output, NULL);
  if (mended) pthread_join(consumer, NULL);
  pthread_mutex_destroy(fifo.mutex);  // racing
  free(fifo.mutex);
  fifo.mutex = NULL;
  if (!mended) pthread_join(consumer, NULL);  // stands for the time that the real program takes to exit
  return 0;
}
