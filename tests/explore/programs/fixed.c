// Programs of tests/corpus, each with its bug mended and its benign timing kept.
//   fixed NAME
#include <semaphore.h>
#include <stdatomic.h>

#include "tests/corpus/timing.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t inner = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static sem_t ready;
static int* volatile object;
static int number;
static int checksum;

__attribute__((noinline)) static void lock(void) { require(pthread_mutex_lock(&mutex) == 0); }
__attribute__((noinline)) static void unlock(void) { require(pthread_mutex_unlock(&mutex) == 0); }

static void use_if_there(void) {
  lock();
  if (object != NULL) ++*object;
  unlock();
}

static void take_away(void) {
  lock();
  free(object);
  object = NULL;
  unlock();
}

static void look_again_after_slow_work(void) {
  lock();
  const int was_there = object != NULL;
  unlock();
  if (was_there) use_if_there();
}

static void use_and_say_so(void) {
  require(pthread_mutex_lock(&inner) == 0 && object != NULL);
  pthread_mutex_unlock(&inner);
  sem_post(&ready);
}

static void tear_down_when_told(void) {
  sem_wait(&ready);
  require(pthread_mutex_destroy(&inner) == 0);
  take_away();
}

static void set_and_signal(void) {
  lock();
  number = 42;
  pthread_cond_signal(&changed);
  unlock();
}

static void wait_until_set(void) {
  lock();
  while (number == 0) pthread_cond_wait(&changed, &mutex);
  unlock();
}

static void wait_with_deadline(void) {
  struct timespec deadline;
  clock_gettime(CLOCK_REALTIME, &deadline);
  deadline.tv_sec += 1;
  lock();
  while (number == 0) require(pthread_cond_timedwait(&changed, &mutex, &deadline) == 0);
  unlock();
}

static void count_atomically(void) {
  static atomic_int counter;
  for (int round = 0; round < 40; ++round) ++counter;
  sem_post(&ready);
  int finished = 0;
  sem_getvalue(&ready, &finished);
  require(finished < 2 || counter == 80);
}

static void lock_in_order(void) {
  lock();
  pthread_mutex_lock(&inner);
  pthread_mutex_unlock(&inner);
  unlock();
}

static void issue_tickets(void) {
  static char issued[50];
  for (int round = 0; round < 25; ++round) {
    lock();
    const int ticket = number++;
    unlock();
    require(issued[ticket]++ == 0);
  }
}

static int* job;

static void lend_stack(void) {
  int length = 4;
  job = &length;
  sem_post(&ready);
  wait_until_set();
  job = NULL;
}

static void borrow_stack(void) {
  sem_wait(&ready);
  require(*job == 4);
  set_and_signal();
}

static _Atomic(int*) published;

static void load_once(void) {
  for (int round = 0; round < 15; ++round) {
    const int* settings = published;
    require(settings == NULL || *settings == 3);
    delay(1, 1);
  }
}

static void publish_often(void) {
  static int versions[8];
  for (int round = 0; round < 8; ++round) {
    published = NULL;
    delay(2, 5);
    versions[round] = 3;
    published = &versions[round];
  }
}

static void spend_in_one_section(void) {
  static int balance = 100;
  lock();
  if (balance >= 80) balance -= 80;
  require(balance == 20);
  unlock();
}

static void update_both(void) {
  lock();
  require(checksum == 7 * number);
  checksum = 7 * ++number;
  unlock();
}

static void read_after_setting(void) {
  wait_until_set();
  require(number == 42);
}

static const struct Program {
  const char* name;
  void (*early)(void);
  void (*late)(void);
} programs[] = {
    {"check_then_use", use_if_there, take_away},
    {"evicted_entry", look_again_after_slow_work, take_away},
    {"freed_too_soon", use_and_say_so, tear_down_when_told},
    {"init_under_lock", set_and_signal, wait_until_set},
    {"lost_update_loop", count_atomically, count_atomically},
    {"lost_wakeup", wait_with_deadline, set_and_signal},
    {"opposite_locks", lock_in_order, lock_in_order},
    {"own_lock_wrapper", issue_tickets, issue_tickets},
    {"stack_object", lend_stack, borrow_stack},
    {"swapped_in_loop", load_once, publish_often},
    {"two_sections", spend_in_one_section, spend_in_one_section},
    {"two_variables", update_both, update_both},
    {"use_before_init", set_and_signal, read_after_setting},
};
static const struct Program* program;

static void* run_early(void* unused) {
  program->early();
  return unused;
}

static void* run_late(void* unused) {
  intrude();
  program->late();
  return unused;
}

int main(int argc, char** argv) {
  object = calloc(1, sizeof *object);
  sem_init(&ready, 0, 0);
  for (program = programs; program != programs + sizeof programs / sizeof *programs; ++program) {
    if (argc != 2 || strcmp(program->name, argv[1]) != 0) continue;
    run_both(run_early, run_late);
    return 0;
  }
  return 2;
}
