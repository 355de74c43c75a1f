// Keeps threads in each kind of wait, and one computing with its vector registers, while the main thread
// echoes its input. At the end of the input each is released, and must find that nothing has disturbed it.
#undef NDEBUG
#include <assert.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

static pthread_mutex_t held = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static pthread_barrier_t barrier;
static sem_t posted;
static int ends[2];
static int done;
static atomic_int computes = 1;
static atomic_int started;
static _Thread_local long own;

static void await_condition(void) {
  pthread_mutex_lock(&lock);
  while (!done) pthread_cond_wait(&changed, &lock);
  pthread_mutex_unlock(&lock);
}

static void await_mutex(void) {
  pthread_mutex_lock(&held);
  assert(done);
  pthread_mutex_unlock(&held);
}

static void await_semaphore(void) { assert(sem_wait(&posted) == 0 && done); }

static void await_barrier(void) {
  pthread_barrier_wait(&barrier);
  assert(done);
}

static void await_pipe(void) {
  const int poller = epoll_create1(0);
  struct epoll_event event = {.events = EPOLLIN};
  epoll_ctl(poller, EPOLL_CTL_ADD, ends[0], &event);
  assert(epoll_wait(poller, &event, 1, -1) == 1);
}

static void await_signal(void) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, SIGUSR1);
  assert(sigwaitinfo(&set, NULL) == SIGUSR1);
}

static void compute(void) {
  double twice = 0;
  long steps = 0;
  struct timespec before = {0, 0};
  for (struct timespec now; atomic_fetch_or(&computes, 0); before = now) {
    clock_gettime(CLOCK_MONOTONIC, &now);
    assert(now.tv_sec > before.tv_sec || (now.tv_sec == before.tv_sec && now.tv_nsec > before.tv_nsec));
    for (int step = 0; step < 1000000; ++step, ++steps) twice += 2;
    usleep(2000);
  }
  assert(twice == 2 * (double)steps);
}

static void (*const waits[])(void) = {await_signal,    await_condition, await_condition,
                                      await_mutex,     await_barrier,   await_barrier,
                                      await_semaphore, await_pipe,      compute};
enum { count = sizeof waits / sizeof *waits };

static void* work(void* argument) {
  own = (void (*const*)(void))argument - waits;
  char name[16] = {(char)('a' + own)};
  prctl(PR_SET_NAME, name);
  ++started;
  waits[own]();
  prctl(PR_GET_NAME, name);
  assert(argument == &waits[own] && name[0] == 'a' + own);
  return NULL;
}

int main(void) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, SIGUSR1);
  sigprocmask(SIG_BLOCK, &set, NULL);
  pthread_barrier_init(&barrier, NULL, 3);
  sem_init(&posted, 0, 0);
  assert(pipe(ends) == 0);
  pthread_mutex_lock(&held);
  pthread_t threads[count];
  for (int index = 0; index < count; ++index)
    pthread_create(&threads[index], NULL, work, (void*)&waits[index]);
  while (atomic_fetch_or(&started, 0) != count) usleep(1000);

  setlinebuf(stdout);
  for (char line[64]; fgets(line, sizeof line, stdin) != NULL;) fputs(line, stdout);

  pthread_mutex_lock(&lock);
  done = 1;
  pthread_cond_broadcast(&changed);
  pthread_mutex_unlock(&lock);
  pthread_mutex_unlock(&held);
  sem_post(&posted);
  pthread_barrier_wait(&barrier);
  assert(write(ends[1], "", 1) == 1);
  pthread_kill(threads[0], SIGUSR1);
  atomic_exchange(&computes, 0);
  for (int index = 0; index < count; ++index) pthread_join(threads[index], NULL);
  puts("all released");
  return 0;
}
