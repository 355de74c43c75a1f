// The main thread tears a queue down after a pause, without waiting for the thread that uses it.
#include "timing.h"

struct Queue {
  pthread_mutex_t mutex;
  int open;
};

static void* consume(void* argument) {
  struct Queue* queue = argument;
  window();
  require(pthread_mutex_lock(&queue->mutex) == 0);  // racing
  require(queue->open);
  pthread_mutex_unlock(&queue->mutex);
  return NULL;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  struct Queue* queue = malloc(sizeof *queue);
  pthread_mutex_init(&queue->mutex, NULL);
  queue->open = 1;
  pthread_t thread;
  pthread_create(&thread, NULL, consume, queue);
  intrude();
  if (mended) pthread_join(thread, NULL);
  pthread_mutex_destroy(&queue->mutex);  // racing
  free(queue);
  if (!mended) pthread_join(thread, NULL);
  return 0;
}
