// Threads whose last event before a wait is one that a replay may pass over. The main thread echoes its
// input, and at the end of it releases them all.
#undef NDEBUG
#include <assert.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

static pthread_mutex_t held = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static sem_t posted;
static sem_t handled;
static int ends[2];
static int done;
static int ready;

static int read_ready(void) { return ready; }
static int (*volatile is_ready)(void) = read_ready;

// With no event before the store, a replay may see the flag sooner, and so sleep less often.
static void* prepare(void* unused) {
  for (volatile int step = 0; step < 50000000; ++step) continue;
  ready = 1;
  return unused;
}

static void sleep_until_ready(void) {
  while (!is_ready()) usleep(2000);
}

static void* await_semaphore(void* unused) {
  sleep_until_ready();
  while (sem_wait(&posted) != 0) continue;
  return unused;
}

static void* await_pipe(void* unused) {
  sleep_until_ready();
  char byte = 0;
  assert(read(ends[0], &byte, 1) == 1);
  return unused;
}

static void* await_mutex(void* unused) {
  pthread_mutex_lock(&held);
  pthread_mutex_unlock(&held);
  return unused;
}

static void* await_condition(void* unused) {
  pthread_mutex_lock(&lock);
  while (!done) pthread_cond_wait(&changed, &lock);
  assert(pthread_mutex_trylock(&lock) != 0);
  pthread_mutex_unlock(&lock);
  return unused;
}

static void note_signal(int signal) {
  sem_post(&handled);
  (void)signal;
}

int main(void) {
  sem_init(&posted, 0, 0);
  sem_init(&handled, 0, 0);
  assert(pipe(ends) == 0);
  const struct sigaction action = {.sa_handler = note_signal, .sa_flags = SA_RESTART};
  sigaction(SIGUSR1, &action, NULL);
  pthread_mutex_lock(&held);
  void* (*const work[])(void*) = {await_mutex, await_condition, await_semaphore, await_pipe, prepare};
  enum { count = sizeof work / sizeof *work, signalled = 2 };
  pthread_t threads[count];
  for (int index = 0; index < count; ++index) pthread_create(&threads[index], NULL, work[index], NULL);
  pthread_join(threads[count - 1], NULL);
  usleep(50000);
  for (int index = 0; index < signalled; ++index) {
    pthread_kill(threads[index], SIGUSR1);
    sem_wait(&handled);
  }

  setlinebuf(stdout);
  for (char line[64]; fgets(line, sizeof line, stdin) != NULL;) fputs(line, stdout);

  pthread_mutex_lock(&lock);
  done = 1;
  pthread_cond_signal(&changed);
  pthread_mutex_unlock(&lock);
  pthread_mutex_unlock(&held);
  sem_post(&posted);
  assert(write(ends[1], "", 1) == 1);
  for (int index = 0; index < count - 1; ++index) pthread_join(threads[index], NULL);
  puts("all released");
  return 0;
}
