// C idioms, chosen by name. Those before `bugs begin here` are correct. In the others, a comment names each
// line that a finding must give.
#define _GNU_SOURCE
#undef NDEBUG
#include <assert.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

typedef void* Routine(void*);

static void run_both(Routine* first, Routine* second, void* argument) {
  pthread_t threads[2];
  pthread_create(&threads[0], NULL, first, argument);
  pthread_create(&threads[1], NULL, second, argument);
  pthread_join(threads[0], NULL);
  pthread_join(threads[1], NULL);
}

static void require(int condition) {
  if (!condition) abort();
}

struct Shared {
  atomic_int flag;
  int plain_flag;
  atomic_flag spin;
  long value;
  long other;
  char bytes[2];
  int pipe[2];
  int file;
  sem_t semaphore;
};

static pthread_mutex_t left = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t right = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t table_lock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_barrier_t barrier;
static volatile long total;
static volatile int ready;
static _Thread_local long own;

static void* publish(void* argument) {
  struct Shared* shared = argument;
  shared->value = 1;
  atomic_store_explicit(&shared->flag, 1, memory_order_release);
  shared->other = 2;
  __atomic_store_n(&shared->plain_flag, 1, __ATOMIC_RELEASE);
  return NULL;
}

// Not a polling loop, so only the source shows that these loads are atomic.
static void* look_once(void* argument) {
  struct Shared* shared = argument;
  usleep(20000);
  if (!atomic_load_explicit(&shared->flag, memory_order_acquire)) return NULL;
  require(shared->value == 1);
  if (!__atomic_load_n(&shared->plain_flag, __ATOMIC_ACQUIRE)) return NULL;
  require(shared->other == 2);
  return NULL;
}

static void* raise_flag(void* unused) {
  total = 1;
  ready = 1;
  return unused;
}

static void* poll_flag(void* unused) {
  while (!ready) sched_yield();
  require(total == 1);
  return unused;
}

static __attribute__((noinline)) void unlock_spin(struct Shared* shared) {
  atomic_flag_clear_explicit(&shared->spin, memory_order_release);
}

static void* spin_and_add(void* argument) {
  struct Shared* shared = argument;
  for (int round = 0; round < 50; ++round) {
    while (atomic_flag_test_and_set_explicit(&shared->spin, memory_order_acquire)) sched_yield();
    ++shared->value;
    unlock_spin(shared);
  }
  return NULL;
}

static void set_total(void) { total = 7; }

static void* use_once(void* unused) {
  pthread_once(&once, set_total);
  require(total == 7);
  return unused;
}

static void* take_turns(void* unused) {
  for (int round = 0; round < 5; ++round) {
    if (pthread_barrier_wait(&barrier) != 0) ++total;
    pthread_barrier_wait(&barrier);
    require(total == round + 1);
  }
  return unused;
}

static void* read_and_write(void* unused) {
  pthread_rwlock_rdlock(&table_lock);
  require(total < 2);
  pthread_rwlock_unlock(&table_lock);
  pthread_rwlock_wrlock(&table_lock);
  ++total;
  pthread_rwlock_unlock(&table_lock);
  return unused;
}

static void* send_twice(void* argument) {
  struct Shared* shared = argument;
  shared->value = 1;
  require(write(shared->pipe[1], "", 1) == 1);
  shared->other = 2;
  shared->bytes[0] = 1;
  sem_post(&shared->semaphore);
  return NULL;
}

static void* receive_twice(void* argument) {
  struct Shared* shared = argument;
  char byte;
  shared->bytes[1] = 1;
  require(read(shared->pipe[0], &byte, 1) == 1 && shared->value == 1);
  sem_wait(&shared->semaphore);
  require(shared->other == 2);
  return NULL;
}

static __attribute__((noinline)) void bump(volatile long* counter) { ++*counter; }

static void* use_own_memory(void* unused) {
  long local = 0;
  long* block = calloc(1, sizeof *block);
  bump(&local);
  bump(&own);
  bump(block);
  free(block);
  return unused;
}

// Each of these gets the stack and the heap of the one before.
static void* detach_some(void* unused) {
  for (int count = 0; count < 3; ++count) {
    pthread_t thread;
    pthread_create(&thread, NULL, use_own_memory, NULL);
    pthread_detach(thread);
    usleep(5000);
  }
  return unused;
}

static void* add_under_stream_lock(void* unused) {
  flockfile(stdout);
  ++total;
  putc_unlocked('.', stdout);
  funlockfile(stdout);
  return unused;
}

static void lock_both(pthread_mutex_t* first, pthread_mutex_t* second) {
  pthread_mutex_lock(first);
  pthread_mutex_lock(second);  // cycle
  pthread_mutex_unlock(second);
  pthread_mutex_unlock(first);
}

static void* gated_forwards(void* unused) {
  pthread_mutex_lock(&gate);
  lock_both(&left, &right);
  pthread_mutex_unlock(&gate);
  return unused;
}

static void* gated_backwards(void* unused) {
  pthread_mutex_lock(&gate);
  lock_both(&right, &left);
  pthread_mutex_unlock(&gate);
  return unused;
}

static void* work_until_stopped(void* argument) {
  struct Shared* shared = argument;
  while (!atomic_load_explicit(&shared->flag, memory_order_acquire)) {
    bump(&shared->value);
    ready = 1;
    usleep(100);
  }
  return NULL;
}

static void* stop_the_work(void* argument) {
  while (!ready) usleep(100);
  atomic_store_explicit(&((struct Shared*)argument)->flag, 1, memory_order_release);
  return NULL;
}

static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

static void* forwards_then_signal(void* argument) {
  lock_both(&left, &right);
  pthread_mutex_lock(&gate);
  ((struct Shared*)argument)->value = 1;
  pthread_cond_signal(&changed);
  pthread_mutex_unlock(&gate);
  return NULL;
}

static void* backwards_when_signalled(void* argument) {
  pthread_mutex_lock(&gate);
  while (((struct Shared*)argument)->value == 0) pthread_cond_wait(&changed, &gate);
  pthread_mutex_unlock(&gate);
  lock_both(&right, &left);
  return NULL;
}

// The bugs begin here.

static void* add_under_left(void* unused) {
  pthread_mutex_lock(&left);
  puts("stdio's own lock must not hide the race");
  ++total;  // wrong_lock
  puts("nor after it");
  pthread_mutex_unlock(&left);
  return unused;
}

static void* add_under_right(void* unused) {
  pthread_mutex_lock(&right);
  puts("stdio's own lock must not hide the race");
  ++total;  // wrong_lock
  puts("nor after it");
  pthread_mutex_unlock(&right);
  return unused;
}

static void* publish_early(void* argument) {
  struct Shared* shared = argument;
  atomic_store_explicit(&shared->flag, 1, memory_order_release);
  shared->value = 1;  // early_flag
  return NULL;
}

static void* await_and_read(void* argument) {
  struct Shared* shared = argument;
  while (!atomic_load_explicit(&shared->flag, memory_order_acquire)) sched_yield();
  total = shared->value;  // early_flag
  return NULL;
}

long limit = 10;

static void* set_limit(void* argument) {
  pthread_mutex_lock(&left);
  total = 1;
  __asm__ volatile("" ::: "memory");
  limit = 20;  // other_lock
  pthread_mutex_unlock(&left);
  return argument;
}

static void* check_limit(void* argument) {
  pthread_mutex_lock(&right);
  if (limit > 30) puts("too high");  // other_lock
  pthread_mutex_unlock(&right);
  return argument;
}

// The working folder tells the reader when to go on, which is no more synchronisation than a sleep.
static void* set_up(void* argument) {
  struct Shared* shared = argument;
  total = 5;
  __asm__ volatile("" ::: "memory");
  shared->value = 1;  // asserted_flag
  return chdir("/proc") == 0 ? NULL : argument;
}

static void* count_on_set_up(void* argument) {
  const struct Shared* shared = argument;
  while (access("self", F_OK) != 0) usleep(1000);
  assert(shared->value == 1);  // asserted_flag
  return NULL;
}

// Only a mutex orders these two, so they never deadlock, and nothing shows that they cannot.
static void* forwards_then_tell(void* argument) {
  lock_both(&left, &right);
  pthread_mutex_lock(&gate);
  ((struct Shared*)argument)->value = 1;
  pthread_mutex_unlock(&gate);
  return NULL;
}

static void* backwards_when_told(void* argument) {
  for (long told = 0; !told; sched_yield()) {
    pthread_mutex_lock(&gate);
    told = ((struct Shared*)argument)->value;
    pthread_mutex_unlock(&gate);
  }
  lock_both(&right, &left);
  return NULL;
}

static void* embrace(void* unused) {
  static atomic_int arrivals;
  const int first = arrivals++ == 0;
  pthread_mutex_lock(first ? &left : &right);
  pthread_barrier_wait(&barrier);
  ualarm(200000, 0);
  pthread_mutex_lock(first ? &right : &left);
  return unused;
}

static void* lock_twice(void* unused) {
  static pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
  pthread_mutex_lock(&recursive);
  pthread_mutex_lock(&recursive);
  pthread_mutex_lock(&left);
  ualarm(200000, 0);
  pthread_mutex_lock(&left);
  return unused;
}

long hits;

static void* add_atomically(void* unused) {
  __sync_fetch_and_add(&hits, 1);  // half_atomic
  return unused;
}

static void* add_plainly(void* unused) {
  ++hits;  // half_atomic
  return unused;
}

static volatile int busy;

static void* test_then_set(void* unused) {
  while (busy) sched_yield();
  busy = 1;  // broken_lock
  ++total;
  busy = 0;
  return unused;
}

static volatile int low, high;

static void* set_both(void* unused) {
  low = high = 1;  // sampled
  return unused;
}

static void* compare_both(void* unused) {
  long torn = 0;
  for (int round = 0; round < 9; ++round) {
    if (low != high) ++torn;  // sampled
    usleep(100);
  }
  return (char*)unused + torn;
}

static void* read_into(void* argument) {
  struct Shared* shared = argument;
  require(read(shared->pipe[0], shared->bytes, 1) == 1);  // read_buffer
  return NULL;
}

static void* write_then_peek(void* argument) {
  struct Shared* shared = argument;
  require(write(shared->pipe[1], "", 1) == 1);
  total = shared->bytes[0] != 0;  // read_buffer
  return NULL;
}

static void* close_file(void* argument) {
  while (lseek(((struct Shared*)argument)->file, 0, SEEK_END) == 0) usleep(100);
  close(((struct Shared*)argument)->file);  // descriptor
  return NULL;
}

static void* write_to_file(void* argument) {
  require(write(((struct Shared*)argument)->file, "", 1) == 1);  // descriptor
  return NULL;
}

static void* format_name(void* argument) {
  static char name[32];
  snprintf(name, sizeof name, "%p", argument);  // shared_buffer
  return name;
}

int done;

static void* say_done(void* unused) {
  done = 1;  // plain_flag
  return unused;
}

static void* await_done(void* unused) {
  while (!done) usleep(100);  // plain_flag
  return unused;
}

// With the argument `hostile`, the last item goes between the check and the taking.
static int hostile;
static int stock = 1;

static int stock_under_lock(int change) {
  pthread_mutex_lock(&left);
  const int found = stock;
  if (change != 0) stock = found + change;
  pthread_mutex_unlock(&left);
  return found;
}

static void* check_then_take(void* unused) {
  if (stock_under_lock(0) == 0) return unused;
  ready = 1;
  while (hostile && ready != 2) usleep(100);
  require(stock_under_lock(-1) > 0);
  ready = 3;
  return unused;
}

static void* take_in_turn(void* unused) {
  while (ready != (hostile ? 1 : 3)) usleep(100);
  stock_under_lock(-1);
  ready = 2;
  return unused;
}

static void* withdraw(void* unused) {
  pthread_mutex_lock(&left);
  const long balance = total;  // two_sections
  pthread_mutex_unlock(&left);
  pthread_mutex_lock(&left);
  total = balance - 1;  // two_sections
  pthread_mutex_unlock(&left);
  return unused;
}

static volatile int wants[2];
static int fenced;
static volatile int turn;

static void fence_if_asked(void) {
  if (fenced) atomic_thread_fence(memory_order_seq_cst);
}

static void* dekker(void* argument) {
  const int self = ((struct Shared*)argument)->flag++;
  for (int round = 0; round < 20; ++round) {
    wants[self] = 1;  // has no line number once clang has merged it with its twin below
    fence_if_asked();
    while (wants[1 - self]) {  // dekker
      if (turn == self) continue;
      wants[self] = 0;
      while (turn != self) sched_yield();
      wants[self] = 1;
      fence_if_asked();
    }
    ++total;
    turn = 1 - self;
    wants[self] = 0;
  }
  return NULL;
}

static void* peterson(void* argument) {
  const int self = ((struct Shared*)argument)->flag++;
  for (int round = 0; round < 20; ++round) {
    wants[self] = 1;  // peterson
    turn = 1 - self;
    fence_if_asked();
    while (wants[1 - self] && turn != self) sched_yield();  // peterson
    ++total;
    wants[self] = 0;
  }
  return NULL;
}

static const struct {
  const char* name;
  Routine* first;
  Routine* second;
} idioms[] = {
    {"hand_off", publish, look_once},
    {"polled_flag", poll_flag, raise_flag},
    {"spin_lock", spin_and_add, spin_and_add},
    {"once", use_once, use_once},
    {"barrier", take_turns, take_turns},
    {"rwlock", read_and_write, read_and_write},
    {"messages", receive_twice, send_twice},
    {"reuse", detach_some, use_own_memory},
    {"stream_lock", add_under_stream_lock, add_under_stream_lock},
    {"gate", gated_forwards, gated_backwards},
    {"stop_flag", work_until_stopped, stop_the_work},
    {"staged", forwards_then_signal, backwards_when_signalled},
    {"wrong_lock", add_under_left, add_under_right},
    {"early_flag", await_and_read, publish_early},
    {"asserted_flag", count_on_set_up, set_up},
    {"other_lock", set_limit, check_limit},
    {"cycle", forwards_then_tell, backwards_when_told},
    {"two_sections", withdraw, withdraw},
    {"embrace", embrace, embrace},
    {"lock_twice", lock_twice, use_once},
    {"half_atomic", add_atomically, add_plainly},
    {"shared_buffer", format_name, format_name},
    {"broken_lock", test_then_set, test_then_set},
    {"sampled", compare_both, set_both},
    {"read_buffer", read_into, write_then_peek},
    {"descriptor", close_file, write_to_file},
    {"plain_flag", await_done, say_done},
    {"in_turn", check_then_take, take_in_turn},
    {"dekker", dekker, dekker},
    {"peterson", peterson, peterson},
};

int main(int argc, char** argv) {
  pthread_barrier_init(&barrier, NULL, 2);
  for (int word = 1; word < argc; ++word) {
    if (strcmp(argv[word], "fenced") == 0) fenced = 1;
    if (strcmp(argv[word], "hostile") == 0) hostile = 1;
    if (strcmp(argv[word], "crash") == 0) abort();
    struct Shared* shared = calloc(1, sizeof *shared);  // allocation
    require(pipe(shared->pipe) == 0 && sem_init(&shared->semaphore, 0, 0) == 0);
    shared->file = memfd_create("idioms", 0);
    total = ready = 0;
    for (size_t index = 0; index < sizeof idioms / sizeof *idioms; ++index) {
      if (strcmp(argv[word], idioms[index].name) == 0)
        run_both(idioms[index].first, idioms[index].second, shared);
    }
    free(shared);
  }
  return 0;
}
