// Four threads add to a counter without a lock. In training each finishes before the next begins.
#include "timing.h"

enum { workers = 4, rounds = 40 };

static long counter;

static void* count(void* turn) {
  delay(15 * (int)(long)turn, 0);
  for (int round = 0; round < rounds; ++round) {
    mend_lock();
    const long seen = counter;  // racing
    delay(0, 1);
    counter = seen + 1;
    mend_unlock();
    delay(0, 0);
  }
  return NULL;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  pthread_t threads[workers];
  for (long turn = 0; turn < workers; ++turn) pthread_create(&threads[turn], NULL, count, (void*)turn);
  for (int turn = 0; turn < workers; ++turn) pthread_join(threads[turn], NULL);
  require(counter == workers * rounds);
  return 0;
}
