// prefork MEMORY ORDER ROUNDS: two worker processes add to a balance in shared memory. It exits with 1 if the
// sum is wrong. With the memory `file`, each worker is a new program, and maps it at an address of its own.
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/sem.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : (printf("line %d\n", __LINE__), exit(2)))
#define APART __attribute__((noinline))

enum { workers = 2, accounts = 4 };

struct Shared {
  pthread_mutex_t locks[2];
  sem_t semaphore;
  atomic_int spin_lock;
  pthread_barrier_t start;
  int semaphore_set;
  int token[2];
  long balances[accounts];
};

static struct Shared* shared;
static const char* order;
static int file;
static int own_file;

static int is(const char* word, const char* other) { return strcmp(word, other) == 0; }

APART static long with_interest(long balance) {
  for (int step = 0; step < 50; ++step) __asm__ volatile("" ::: "memory");
  return balance + 1;
}

APART static void deposit(long* balance) {
  const long old = *balance;      // reads the balance
  *balance = with_interest(old);  // writes the balance
}

APART static void deposit_in_two_steps(long* balance) {
  pthread_mutex_lock(&shared->locks[0]);
  const long old = *balance;
  pthread_mutex_unlock(&shared->locks[0]);
  const long sum = with_interest(old);
  pthread_mutex_lock(&shared->locks[0]);
  *balance = sum;
  pthread_mutex_unlock(&shared->locks[0]);
}

APART static void deposit_under_both(long* balance, int first) {
  pthread_mutex_lock(&shared->locks[first]);
  pthread_mutex_lock(&shared->locks[1 - first]);
  deposit(balance);
  pthread_mutex_unlock(&shared->locks[1 - first]);
  pthread_mutex_unlock(&shared->locks[first]);
}

static void* deposit_in_thread(void* balance) { return deposit(balance), NULL; }

// Enters if `step` is -1, and leaves if it is 1.
static void pass_gate(int step) {
  char letter = 0;
  const int enters = step < 0;
  if (is(order, "mutex") || is(order, "helper_thread"))
    (enters ? pthread_mutex_lock : pthread_mutex_unlock)(&shared->locks[0]);
  if (is(order, "semaphore")) (enters ? sem_wait : sem_post)(&shared->semaphore);
  if (is(order, "semaphore_set"))
    CHECK(semop(shared->semaphore_set, &(struct sembuf){0, (short)step, 0}, 1) == 0);
  if (is(order, "file_lock")) CHECK(flock(own_file, enters ? LOCK_EX : LOCK_UN) == 0);
  if (is(order, "pipe"))
    CHECK((enters ? read(shared->token[0], &letter, 1) : write(shared->token[1], "", 1)) == 1);
  if (!is(order, "spin_lock")) return;
  while (enters && atomic_exchange(&shared->spin_lock, 1) != 0) sched_yield();
  if (!enters) atomic_store_explicit(&shared->spin_lock, 0, memory_order_release);
}

static void work_once(int worker, long* balance) {
  pthread_t helper;
  if (is(order, "two_steps")) return deposit_in_two_steps(balance);
  if (is(order, "inversion")) return deposit_under_both(balance, worker);
  pass_gate(-1);
  if (is(order, "helper_thread")) {
    CHECK(pthread_create(&helper, NULL, deposit_in_thread, balance) == 0 && pthread_join(helper, NULL) == 0);
  } else {
    deposit(balance);
  }
  pass_gate(1);
}

static int work(int worker, long rounds) {
  char path[32];
  CHECK(snprintf(path, sizeof path, "/proc/self/fd/%d", file) > 0 && (own_file = open(path, O_RDONLY)) >= 0);
  if (!is(order, "one_by_one")) pthread_barrier_wait(&shared->start);
  // A short run passes, since the second worker waits for the first in a way that no tool knows of.
  while (worker == 1 && rounds <= 100 && lseek(file, 0, SEEK_CUR) == 0) sched_yield();
  for (long round = 0; round < rounds; ++round) work_once(worker, &shared->balances[round % accounts]);
  return lseek(file, 1, SEEK_SET) != 1;
}

static void map(int flags, size_t padding) {
  CHECK(mmap(NULL, padding << 20U, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
  shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | flags, file, 0);
  CHECK(shared != MAP_FAILED);
}

static void prepare(void) {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  for (int lock = 0; lock < 2; ++lock) pthread_mutex_init(&shared->locks[lock], &attributes);
  pthread_barrierattr_t barrier_attributes;
  pthread_barrierattr_init(&barrier_attributes);
  pthread_barrierattr_setpshared(&barrier_attributes, PTHREAD_PROCESS_SHARED);
  pthread_barrier_init(&shared->start, &barrier_attributes, workers);
  sem_init(&shared->semaphore, 1, 1);
  CHECK(pipe(shared->token) == 0 && write(shared->token[1], "", 1) == 1);
  if (!is(order, "semaphore_set")) return;
  shared->semaphore_set = semget(IPC_PRIVATE, 1, 0600);
  pass_gate(1);
}

int main(int argc, char** argv) {
  CHECK(argc >= 4);
  order = argv[2];
  const long rounds = strtol(argv[3], NULL, 10);
  file = argc == 4 ? memfd_create("shared", 0) : argv[5][0] - '0';
  if (argc == 6) return map(0, argv[4][0] - '0' + 2), work(argv[4][0] - '0', rounds);
  CHECK(ftruncate(file, sizeof *shared) == 0);
  map(is(argv[1], "file") ? 0 : MAP_ANONYMOUS, 1);
  prepare();
  // The workers begin while the lock is held, which is no harm to a lock that they share.
  pthread_mutex_lock(&shared->locks[0]);
  for (int worker = 0; worker < workers; ++worker) {
    if (fork() != 0) {
      if (is(order, "one_by_one")) CHECK(wait(NULL) > 0);
      continue;
    }
    char numbers[2][2] = {{(char)('0' + worker)}, {(char)('0' + file)}};
    if (is(argv[1], "file"))
      execv(argv[0], (char*[]){argv[0], argv[1], argv[2], argv[3], numbers[0], numbers[1], NULL});
    return work(worker, rounds);
  }
  pthread_mutex_unlock(&shared->locks[0]);
  for (int status = 0; wait(&status) > 0;) CHECK(status == 0);
  if (is(order, "semaphore_set")) semctl(shared->semaphore_set, 0, IPC_RMID);
  long sum = 0;
  for (int account = 0; account < accounts; ++account) sum += shared->balances[account];
  return sum != workers * rounds;
}
