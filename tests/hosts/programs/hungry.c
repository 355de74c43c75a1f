// Makes many events, fills what room is left in a folder, and crashes or exits with 7.
#include <fcntl.h>
#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include "tests/hosts/programs/scenarios.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static long total;

static void* count_up(void* unused) {
  for (int i = 0; i < 400000; ++i) {
    pthread_mutex_lock(&mutex);
    ++total;
    pthread_mutex_unlock(&mutex);
  }
  return unused;
}

static void work(const char* filler) {
  pthread_t thread;
  pthread_create(&thread, NULL, count_up, NULL);
  count_up(NULL);
  pthread_join(thread, NULL);
  static const char block[4096];
  const int file = filler == NULL ? -1 : open(filler, O_WRONLY | O_CREAT, 0600);
  for (int blocks = 0; blocks < 4096 && write(file, block, sizeof block) > 0;) ++blocks;
  printf("%ld\n", total);
  fflush(stdout);
}

static void then_exit(char** filler) {
  work(*filler);
  exit(7);
}

static void then_crash(char** filler) {
  const struct rlimit no_core = {0, 0};
  setrlimit(RLIMIT_CORE, &no_core);
  work(*filler);
  static int* volatile nowhere;
  *nowhere = 1;
}

int main(int count, char** arguments) {
  (void)count;
  static const struct Scenario scenarios[] = {{"exit", then_exit}, {"crash", then_crash}, {NULL, NULL}};
  return run_scenario(arguments, scenarios);
}
