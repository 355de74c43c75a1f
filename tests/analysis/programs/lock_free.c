// Correct lock-free idioms, chosen by name, whose acquire loads and release stores are plain moves and none
// of which spins. Once it is stripped, nothing says that they are atomic.
#include <stdatomic.h>

#include "tests/corpus/timing.h"

#define ACQUIRE(place) atomic_load_explicit(&(place), memory_order_acquire)
#define RELEASE(place, value) atomic_store_explicit(&(place), value, memory_order_release)

struct Settings {
  int level;
  int limit;
};

static struct Shared {
  _Atomic(struct Settings*) settings;
  atomic_int ready;
  atomic_bool done;
  int value;
  atomic_uint head, tail;
  int slots[8];
} * shared;

static struct Settings* make_settings(void) {
  struct Settings* settings = malloc(sizeof *settings);
  *settings = (struct Settings){3, 9};
  return settings;
}

static void* check_twice(void* unused) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  struct Settings* settings = ACQUIRE(shared->settings);
  if (settings == NULL) {
    pthread_mutex_lock(&mutex);
    settings = ACQUIRE(shared->settings);
    if (settings == NULL) RELEASE(shared->settings, settings = make_settings());
    pthread_mutex_unlock(&mutex);
  }
  require(settings->level == 3);
  return unused;
}

static void* check_twice_later(void* unused) {
  intrude();
  return check_twice(unused);
}

static void* publish(void* unused) {
  shared->value = 42;
  RELEASE(shared->ready, 1);
  return unused;
}

static void* publish_later(void* unused) {
  intrude();
  return publish(unused);
}

static void* look(void* unused) {
  if (ACQUIRE(shared->ready)) printf("%d\n", shared->value);
  return unused;
}

static void* look_later(void* unused) {
  intrude();
  return look(unused);
}

static void* finish(void* unused) {
  shared->value = 7;
  RELEASE(shared->done, 1);
  return unused;
}

__attribute__((noinline)) _Bool is_done(struct Shared* job) { return ACQUIRE(job->done); }

static void* ask_later(void* unused) {
  intrude();
  if (is_done(shared)) printf("%d\n", shared->value);
  return unused;
}

// The ring is never full, so what the consumer hands back is never needed.
static void* produce(void* unused) {
  for (int item = 0; item < 6; ++item) {
    const unsigned head = atomic_load_explicit(&shared->head, memory_order_relaxed);
    if (head - ACQUIRE(shared->tail) == 8) break;
    shared->slots[head % 8] = item;
    RELEASE(shared->head, head + 1);
    delay(10, 10);
  }
  return unused;
}

static void* consume(void* unused) {
  intrude();
  for (int item = 0; item < 3; ++item) {
    const unsigned tail = atomic_load_explicit(&shared->tail, memory_order_relaxed);
    if (tail == ACQUIRE(shared->head)) break;
    printf("%d\n", shared->slots[tail % 8]);
    RELEASE(shared->tail, tail + 1);
  }
  return unused;
}

static struct Settings defaults = {3, 1};
static _Atomic(struct Settings*) current = &defaults;

static void* replace(void* unused) {
  RELEASE(current, make_settings());
  return unused;
}

static void* follow_later(void* unused) {
  intrude();
  printf("%d\n", ACQUIRE(current)->limit);
  return unused;
}

static struct Node {
  _Atomic(struct Node*) next;
  int item;
} stub;
static _Atomic(struct Node*) newest = &stub;

static void* enqueue(void* unused) {
  struct Node* node = calloc(1, sizeof *node);
  node->item = 5;
  RELEASE(atomic_exchange(&newest, node)->next, node);
  return unused;
}

static void* dequeue_later(void* unused) {
  intrude();
  const struct Node* node = ACQUIRE(stub.next);
  if (node != NULL) printf("%d\n", node->item);
  return unused;
}

static const struct {
  const char* name;
  void* (*first)(void*);
  void* (*second)(void*);
} idioms[] = {
    {"double_checked", check_twice, check_twice_later},
    {"read_once", publish, look_later},
    {"read_too_soon", look, publish_later},
    {"getter", finish, ask_later},
    {"ring", produce, consume},
    {"replaced", replace, follow_later},
    {"linked_queue", enqueue, dequeue_later},
};

int main(int argc, char** argv) {
  for (size_t index = 0; index < sizeof idioms / sizeof *idioms; ++index) {
    if (argc > 1 && strcmp(argv[1], idioms[index].name) != 0) continue;
    shared = calloc(1, sizeof *shared);
    run_both(idioms[index].first, idioms[index].second);
  }
  return 0;
}
