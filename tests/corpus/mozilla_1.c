// Mozilla-1: a script is stored in one critical section and compiled in another, and cleared in between.
#include "timing.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static const char* volatile current_script;

static void* load_script(void* unused) {
  pthread_mutex_lock(&mutex);
  current_script = "alert(1)";  // racing
  if (!mended) pthread_mutex_unlock(&mutex);
  window();
  if (!mended) pthread_mutex_lock(&mutex);
  require(current_script[0] == 'a');
  pthread_mutex_unlock(&mutex);
  return unused;
}

static void* close_page(void* unused) {
  intrude();
  pthread_mutex_lock(&mutex);
  current_script = NULL;  // racing
  pthread_mutex_unlock(&mutex);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(load_script, close_page);
  return 0;
}
