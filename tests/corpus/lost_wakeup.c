// A wake-up is sent between another thread's check and its wait.
#include <time.h>

#include "timing.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static int done;

static void* finish(void* unused) {
  intrude();
  pthread_mutex_lock(&mutex);
  done = 1;  // racing
  pthread_cond_signal(&changed);
  pthread_mutex_unlock(&mutex);
  return unused;
}

int main(int argc, char** argv) {
  choose_timing(argc);
  pthread_t thread;
  pthread_create(&thread, NULL, finish, argv);
  if (mended || !done) {  // racing
    window();
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += 1;
    pthread_mutex_lock(&mutex);
    require((mended && done) || pthread_cond_timedwait(&changed, &mutex, &deadline) == 0);
    pthread_mutex_unlock(&mutex);
  }
  pthread_join(thread, NULL);
  return 0;
}
