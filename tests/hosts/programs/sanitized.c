// Built with a sanitizer. It is healthy, or writes past the end of a block.
#include <pthread.h>

#include "tests/hosts/programs/scenarios.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static volatile long total;

static void* count_up(void* unused) {
  for (int i = 0; i < 1000; ++i) {
    pthread_mutex_lock(&mutex);
    ++total;
    pthread_mutex_unlock(&mutex);
  }
  return unused;
}

static void healthy(char** arguments) {
  pthread_t thread;
  pthread_create(&thread, NULL, count_up, arguments);
  count_up(NULL);
  pthread_join(thread, NULL);
  REQUIRE(total == 2000);
}

static void overflow(char** arguments) {
  healthy(arguments);
  volatile char* block = malloc(total);
  block[total] = 1;
}

int main(int count, char** arguments) {
  (void)count;
  static const struct Scenario scenarios[] = {{"healthy", healthy}, {"overflow", overflow}, {NULL, NULL}};
  return run_scenario(arguments, scenarios);
}
