// sharing MEMORY ORDER: three processes work on shared memory. It prints a hash of the order in which they
// came.
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : (printf("line %d\n", __LINE__), exit(1)))

enum { workers = 3, rounds = 3000 };

struct Shared {
  pthread_mutex_t mutex;
  sem_t semaphore;
  atomic_int arrived;
  atomic_uint tickets;
  atomic_int spin_lock;
  volatile unsigned hash;
  unsigned own_hashes[workers];
};

static struct Shared* shared;
static const char* order;

static int is(const char* word, const char* other) { return strcmp(word, other) == 0; }

static void* map(int flags, int file) {
  void* memory = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | flags, file, 0);
  CHECK(memory != MAP_FAILED);
  return memory;
}

static void* map_file(int file) {
  CHECK(file >= 0 && ftruncate(file, sizeof *shared) == 0);
  return map(0, file);
}

__attribute__((noinline)) static void mix(unsigned worker) { shared->hash = shared->hash * 31 + worker + 1; }

static void work_once(unsigned worker) {
  if (is(order, "atomic")) {
    shared->own_hashes[worker] = shared->own_hashes[worker] * 31 + shared->tickets++;
  } else if (is(order, "mutex")) {
    pthread_mutex_lock(&shared->mutex);
    mix(worker);
    pthread_mutex_unlock(&shared->mutex);
  } else if (is(order, "semaphore")) {
    sem_wait(&shared->semaphore);
    mix(worker);
    sem_post(&shared->semaphore);
  } else if (is(order, "spin_lock")) {
    while (atomic_exchange(&shared->spin_lock, 1) != 0) sched_yield();
    mix(worker);
    atomic_store_explicit(&shared->spin_lock, 0, memory_order_release);
  } else {
    if (!is(order, "race")) atomic_thread_fence(memory_order_seq_cst);
    for (int time = 0; time < 100; ++time) mix(worker);
  }
}

static void* work(void* number) {
  const unsigned worker = (unsigned)(size_t)number;
  for (++shared->arrived; shared->arrived < workers;) sched_yield();
  for (int round = 0; round < rounds; ++round) {
    work_once(worker);
    if (round % 100 == 0) sched_yield();
  }
  return NULL;
}

static void prepare(void) {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutex_init(&shared->mutex, &attributes);
  sem_init(&shared->semaphore, 1, 1);
}

// A process that has no view writes to the file, and one with a read-only view sees it.
static int written(void) {
  int ready[2];
  int done[2];
  char letter = 0;
  const int file = open("shared", O_RDWR | O_CREAT, 0600);
  CHECK(write(file, "a", 1) == 1 && pipe(ready) == 0 && pipe(done) == 0);
  if (fork() == 0) return read(ready[0], &letter, 1) + pwrite(file, "b", 1, 0) + write(done[1], "", 1) != 3;
  const volatile char* view = mmap(NULL, 1, PROT_READ, MAP_SHARED, file, 0);
  CHECK(view[0] == 'a' && write(ready[1], "", 1) == 1 && read(done[0], &letter, 1) == 1);
  printf("%c\n", view[0]);
  return wait(NULL) < 0;
}

// The children run without a pause, so the signal nearly always finds one in its turn.
static int killed(void) {
  shared = map(MAP_ANONYMOUS, -1);
  for (int victim = 0; victim < workers; ++victim) {
    const pid_t child = fork();
    while (child == 0) {
      ++shared->tickets;
      atomic_thread_fence(memory_order_seq_cst);
    }
    for (const unsigned before = shared->tickets; shared->tickets == before;) sched_yield();
    CHECK(kill(child, SIGKILL) == 0 && wait(NULL) == child);
    ++shared->tickets;
  }
  return puts("survived") < 0;
}

static void start_worker(char** argv, size_t worker, int segment) {
  char number[] = {(char)('0' + worker), 0};
  pthread_t thread;
  if (is(argv[1], "file")) execv(argv[0], (char*[]){argv[0], argv[1], argv[2], number, NULL});
  if (segment >= 0) {
    void* inherited = shared;
    shared = shmat(segment, NULL, 0);
    CHECK(shmdt(inherited) == 0);
  }
  if (is(argv[1], "threads")) {
    pthread_create(&thread, NULL, work, (void*)worker);
    pthread_join(thread, NULL);
  } else {
    work((void*)worker);
  }
  exit(0);
}

int main(int argc, char** argv) {
  CHECK(argc >= 3);
  order = argv[2];
  if (is(order, "written")) return written();
  if (is(order, "killed")) return killed();
  const int segment = is(argv[1], "segment") ? shmget(IPC_PRIVATE, sizeof *shared, 0600) : -1;
  shared = is(argv[1], "file")    ? map_file(open("shared", O_RDWR | O_CREAT, 0600))
           : is(argv[1], "memfd") ? map_file(memfd_create("shared", 0))
           : segment >= 0         ? shmat(segment, NULL, 0)
                                  : map(MAP_ANONYMOUS, -1);
  if (argc == 4) return work((void*)(size_t)(argv[3][0] - '0')), 0;
  if (segment >= 0) shmctl(segment, IPC_RMID, NULL);
  prepare();
  for (size_t worker = 0; worker < workers; ++worker) {
    if (fork() == 0) start_worker(argv, worker, segment);
  }
  for (int status = 0; wait(&status) > 0;) CHECK(status == 0);
  unlink("shared");
  printf("%08x %08x %08x\n", shared->hash, shared->own_hashes[0], shared->own_hashes[1]);
  return 0;
}
