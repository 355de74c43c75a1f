// Pfscan: a worker counts itself out before the main thread has set the number of workers.
#include "timing.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t finished = PTHREAD_COND_INITIALIZER;
static int workers;

static void* scan(void* unused) {
  intrude();
  pthread_mutex_lock(&mutex);
  --workers;  // racing
  pthread_mutex_unlock(&mutex);
  pthread_cond_signal(&finished);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  limit_time();
  pthread_t threads[2];
  if (mended) workers = 2;
  for (int index = 0; index < 2; ++index) pthread_create(&threads[index], NULL, scan, NULL);
  window();
  pthread_mutex_lock(&mutex);
  if (!mended) workers = 2;  // racing
  while (workers > 0) pthread_cond_wait(&finished, &mutex);
  pthread_mutex_unlock(&mutex);
  for (int index = 0; index < 2; ++index) pthread_join(threads[index], NULL);
  return 0;
}
