// One exported function per idiom that the rewriter must tell apart. It is only scanned, never run.
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstring>

struct Counted {
  long payload;
  int uses;
  int weak_uses;
};

struct Progress {
  pthread_mutex_t lock;
  long reached;
  long watchers;
};

struct Worker {
  volatile int stop;
  unsigned delay;
};

namespace {

int counter;
int ordinary;
int ready;
thread_local int own [[gnu::tls_model("initial-exec")]];

}  // namespace

int exported_counter;

extern "C" {

int elsewhere(void*);

void add_to_counter() { __atomic_add_fetch(&counter, 1, __ATOMIC_SEQ_CST); }
int load_counter() { return __atomic_load_n(&counter, __ATOMIC_ACQUIRE); }
void store_counter() { __atomic_store_n(&counter, 5, __ATOMIC_RELEASE); }

void add_to_exported_counter() { __atomic_add_fetch(&exported_counter, 1, __ATOMIC_SEQ_CST); }
int load_exported_counter() { return __atomic_load_n(&exported_counter, __ATOMIC_ACQUIRE); }

int load_ordinary() { return ordinary; }
void store_ordinary(int value) { ordinary = value; }

void fence() { __atomic_thread_fence(__ATOMIC_SEQ_CST); }

long compare_and_swap_loop(Counted* object) {
  int seen = __atomic_load_n(&object->uses, __ATOMIC_RELAXED);
  while (!__atomic_compare_exchange_n(&object->uses, &seen, seen * 3, true, __ATOMIC_SEQ_CST,
                                      __ATOMIC_RELAXED)) {
  }
  return object->payload;
}

bool release_checking_both_counts(Counted* object) {
  if (__atomic_load_n(reinterpret_cast<long*>(&object->uses), __ATOMIC_ACQUIRE) == 0x1'0000'0001) return true;
  return __atomic_fetch_sub(&object->weak_uses, 1, __ATOMIC_ACQ_REL) == 1;
}

bool advance_if_behind(Progress* progress, long wanted) {
  if (progress->reached >= wanted) return false;
  pthread_mutex_lock(&progress->lock);
  const bool is_behind = progress->reached < wanted;
  if (is_behind) progress->reached = elsewhere(progress);
  if (progress->watchers != 0) elsewhere(nullptr);
  pthread_mutex_unlock(&progress->lock);
  return is_behind;
}

void wait_on_futex(int* word) {
  if (__atomic_load_n(word, __ATOMIC_ACQUIRE) == 0) syscall(SYS_futex, word, FUTEX_WAIT, 0, nullptr);
}

int use_local_static() {
  static const int value = elsewhere(nullptr);
  return value;
}

void spin(const Worker* worker) {
  while (worker->stop == 0) {
  }
}

void poll_with_sleep(const Worker* worker) {
  while (worker->stop == 0) usleep(worker->delay);
}

void wait_until_ready() {
  while (__atomic_load_n(&ready, __ATOMIC_ACQUIRE) == 0) sched_yield();
}
void announce_ready() { __atomic_store_n(&ready, 1, __ATOMIC_RELEASE); }

long sum(const int* values, const volatile int* count) {
  long total = 0;
  for (int index = 0; index < *count; ++index) total += values[index];
  return total;
}

const int* search_until_stopped(const int* value, const Worker* worker) {
  while (worker->stop == 0) ++value;
  return value;
}

const void* last_link(const void* const* link) {
  while (*link != nullptr) link = static_cast<const void* const*>(*link);
  return link;
}

int use_private_locals(int seed) {
  volatile int local = seed;
  local = local * 3;
  return local;
}

int use_escaping_local() {
  int local = 1;
  elsewhere(&local);
  return local;
}

int use_thread_local() { return ++own; }

double use_constant(double value) { return value * 1.7; }

void copy(char* to, const char* from, size_t size) { std::memcpy(to, from, size); }
}
