// dead_things free|twice|lock|stack|reuse|fork|reader|local|environment|inversion: but for "reuse", a bug
// that does not crash.
#define _GNU_SOURCE
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static const char* way;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t other_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t settings_lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
static long* volatile shared;
static _Thread_local long counter;
static volatile long sink;

static int is(const char* name) { return strcmp(way, name) == 0; }

static long* look(void) {
  pthread_mutex_lock(&lock);
  long* seen = shared;
  pthread_mutex_unlock(&lock);
  return seen;
}

static void publish(long* pointer) {
  pthread_mutex_lock(&lock);
  shared = pointer;
  pthread_mutex_unlock(&lock);
}

// NOLINTBEGIN(clang-analyzer-unix.Malloc,clang-analyzer-core.StackAddressEscape,concurrency-mt-unsafe): the
// bugs
static void* use(void* counter_of_main) {
  long own[8] = {0};
  if (is("stack")) publish(own);
  if (is("local")) ++*(long*)counter_of_main;
  if (is("environment")) setenv("DEAD_THINGS", "1", 1);
  if (is("reader")) pthread_rwlock_wrlock(&settings_lock), pthread_rwlock_unlock(&settings_lock);
  long* seen = look();
  if (seen != NULL && is("free")) sink = seen[4];  // the use
  if (seen != NULL && is("twice")) free(seen), publish(NULL);
  if (seen != NULL && is("lock") && pthread_mutex_lock(&other_lock) == 0) pthread_mutex_unlock(&other_lock);
  return NULL;
}

// Each of these is alive again by the time that it is used.
static void* reuse(void* unused) {
  for (int round = 0; round < 3; ++round) {
    pthread_mutex_t own = PTHREAD_MUTEX_INITIALIZER;
    if (round == 1) pthread_mutex_init(&own, NULL);
    pthread_mutex_lock(&own);
    long* volatile block = realloc(calloc(4, sizeof(long)), 400);
    sink = block[3] + counter++;
    free(block);
    pthread_mutex_unlock(&own);
    pthread_mutex_destroy(&own);
  }
  return unused;
}

// Of 320 requests, two take the same two of eight locks in opposite orders.
static void* transfer(void* unused) {
  static pthread_mutex_t accounts[8];
  static int taken;
  for (int request = 0; (request = __atomic_fetch_add(&taken, 1, __ATOMIC_SEQ_CST)) < 320;) {
    const int low = request == 250 ? 5 : request * 5 % 7;
    const int high = request == 250 ? 2 : low + 1 + request / 7 % (7 - low);
    pthread_mutex_lock(&accounts[low]);
    pthread_mutex_lock(&accounts[high]);
    pthread_mutex_unlock(&accounts[high]);
    pthread_mutex_unlock(&accounts[low]);
  }
  return unused;
}

int main(int argc, char** argv) {
  way = argc > 1 ? argv[1] : "reuse";
  pthread_t threads[4];
  const int count = is("inversion") ? 4 : 1;
  shared = calloc(8, sizeof(long));  // the allocation
  for (int index = 0; index < count; ++index)
    pthread_create(&threads[index], NULL, is("inversion") ? transfer : is("reuse") ? reuse : use, &counter);
  usleep(50000);
  if (is("local")) ++counter;
  if (is("environment")) sink = getenv("DEAD_THINGS") != NULL;
  for (int depth = 0; is("reader") && depth < 4; ++depth)
    depth < 2 ? pthread_rwlock_rdlock(&settings_lock) : pthread_rwlock_unlock(&settings_lock);
  if (is("fork") && fork() == 0) _exit(look() == NULL);
  if (is("fork")) wait(NULL);
  if (is("free") || is("twice") || is("lock")) {
    long* old = look();
    publish(NULL);
    free(old);  // the free
    pthread_mutex_destroy(&other_lock);
  }
  for (int index = 0; index < count; ++index) pthread_join(threads[index], NULL);
  if (is("stack")) sink = look()[1];
  if (is("reuse")) pthread_create(threads, NULL, reuse, NULL), pthread_join(threads[0], NULL);
  return 0;
}
// NOLINTEND(clang-analyzer-unix.Malloc,clang-analyzer-core.StackAddressEscape,concurrency-mt-unsafe)
