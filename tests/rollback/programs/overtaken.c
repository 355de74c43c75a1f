// One thread reads a balance and later writes it. Given an argument, another comes in between: to "read" the
// balance, which is harmless, to "update" it, or to update it while both "print" what they have done. With
// "wait", the first waits for that update. Without one, they take turns in each order.
#include "timing.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static volatile int balance;
static const char* way;
static int is_late;

static void* deposit(void* unused) {
  if (!is_late) intrude();
  pthread_mutex_lock(&mutex);
  const int before = balance;
  pthread_mutex_unlock(&mutex);
  if (*way == 'p') require(write(1, "read\n", 5) == 5);
  window();
  while (*way == 'w' && balance == before) usleep(1000);
  pthread_mutex_lock(&mutex);
  balance = before + 1;
  pthread_mutex_unlock(&mutex);
  return unused;
}

static void* audit(void* unused) {
  if (is_late) intrude();
  pthread_mutex_lock(&mutex);
  const int before = balance;
  if (*way != 'r') balance = before + 1;
  pthread_mutex_unlock(&mutex);
  if (*way == 'p') require(write(1, "updated\n", 8) == 8);
  return unused;
}

static void run_once(const char* how, int audit_first) {
  way = how;
  balance = 0;
  is_late = !audit_first;
  run_both(deposit, audit);
  require(balance == (*way == 'r' ? 1 : 2));
}

int main(int argc, char** argv) {
  choose_timing(argc);
  if (argc > 1) run_once(argv[1], 0);
  for (int turn = 0; argc == 1 && turn < 4; ++turn) run_once(turn % 2 ? "read" : "update", turn / 2);
  return 0;
}
