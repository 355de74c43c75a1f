// Loses deposits between two critical sections, with no data race and no sleep. Before that, a load larger
// than the training's shows dozens of harmless orders that are new.
//   noisy_bank [hostile]
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

enum { tellers = 4, chores = 8 };

static pthread_mutex_t books = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t office = PTHREAD_MUTEX_INITIALIZER;
static volatile long balance;
static volatile long tally;
static int hostile;
static int rounds;

#define CHORE(number)                \
  static void chore_##number(void) { \
    pthread_mutex_lock(&office);     \
    tally += (number);               \
    pthread_mutex_unlock(&office);   \
  }
CHORE(1)
CHORE(2)
CHORE(3)
CHORE(4)
CHORE(5)
CHORE(6)
CHORE(7)
CHORE(8)

static void compute(void) {
  for (int step = 0; step < (hostile ? 200000 : 1); ++step) __asm__ volatile("");
}

static void* serve(void* turn) {
  static void (*const all[chores])(void) = {chore_1, chore_2, chore_3, chore_4,
                                            chore_5, chore_6, chore_7, chore_8};
  unsigned seed = (unsigned)(long)turn;
  if (!hostile) usleep(20000 * seed);
  for (int round = 0; round < rounds; ++round) {
    all[(hostile ? rand_r(&seed) : round) % chores]();
    usleep(100);
  }
  for (int round = 0; round < rounds; ++round) {
    pthread_mutex_lock(&books);
    const long before = balance;
    pthread_mutex_unlock(&books);
    compute();
    pthread_mutex_lock(&books);
    balance = before + 1;
    pthread_mutex_unlock(&books);
  }
  return NULL;
}

int main(int argc, char** argv) {
  (void)argv;
  hostile = argc > 1;
  rounds = hostile ? 200 : chores;
  pthread_t threads[tellers];
  for (long turn = 0; turn < tellers; ++turn) pthread_create(&threads[turn], NULL, serve, (void*)turn);
  for (int turn = 0; turn < tellers; ++turn) pthread_join(threads[turn], NULL);
  return balance != (long)tellers * rounds;
}
