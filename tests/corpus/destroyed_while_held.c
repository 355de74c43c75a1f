// A job is marked done inside its critical section. Its owner sees the mark, and destroys the lock while it
// is still held.
#include "timing.h"

struct Job {
  pthread_mutex_t mutex;
  int done;
};

static struct Job* job;

static void* finish(void* unused) {
  pthread_mutex_lock(&job->mutex);  // racing
  if (!mended) __atomic_store_n(&job->done, 1, __ATOMIC_RELEASE);
  window();
  pthread_mutex_unlock(&job->mutex);  // racing
  if (mended) __atomic_store_n(&job->done, 1, __ATOMIC_RELEASE);
  return unused;
}

static void* reap(void* unused) {
  intrude();
  while (!__atomic_load_n(&job->done, __ATOMIC_ACQUIRE)) usleep(1000);
  require(pthread_mutex_destroy(&job->mutex) == 0);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  job = calloc(1, sizeof *job);
  run_both(finish, reap);
  return 0;
}
