// Tickets are read in one critical section and advanced in another, through the program's own lock functions.
#include "timing.h"

enum { clerks = 3, rounds = 25 };

struct Desk {
  pthread_mutex_t mutex;
  int next_ticket;
};

static struct Desk* desk;

__attribute__((noinline)) static void lock(void) { require(pthread_mutex_lock(&desk->mutex) == 0); }
__attribute__((noinline)) static void unlock(void) { require(pthread_mutex_unlock(&desk->mutex) == 0); }

static void* issue(void* turn) {
  delay(15 * (int)(long)turn, 0);
  for (int round = 0; round < rounds; ++round) {
    lock();
    const int ticket = desk->next_ticket;  // racing
    if (!mended) unlock();
    delay(0, 1);
    if (!mended) lock();
    desk->next_ticket = ticket + 1;  // racing
    unlock();
  }
  return NULL;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  desk = calloc(1, sizeof *desk);
  pthread_mutex_init(&desk->mutex, NULL);
  pthread_t threads[clerks];
  for (long turn = 0; turn < clerks; ++turn) pthread_create(&threads[turn], NULL, issue, (void*)turn);
  for (int turn = 0; turn < clerks; ++turn) pthread_join(threads[turn], NULL);
  require(desk->next_ticket == clerks * rounds);
  return 0;
}
