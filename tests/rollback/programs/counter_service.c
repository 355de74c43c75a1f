// A service on loopback with a counter, a thread for each connection, and bugs that a request can set off.
// Each request is one letter, and its reply the new count and the process's id. SIGTERM prints the count.
#include <arpa/inet.h>
#include <assert.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static pthread_mutex_t count_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t reload_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t uptime_lock = PTHREAD_RWLOCK_INITIALIZER;
static sem_t reload_wanted;
static sem_t end_wanted;
static long count;
static const int step = 1;
static const int* volatile settings = &step;
static volatile int crosswise;

static void* reload(void* unused) {
  while (sem_wait(&reload_wanted) == 0) {
    pthread_mutex_lock(&reload_lock);
    const int locks_count = crosswise;
    if (!locks_count) settings = NULL;
    usleep(locks_count ? 1000 : 40000);
    if (locks_count) pthread_mutex_lock(&count_lock);
    if (locks_count) pthread_mutex_unlock(&count_lock);
    settings = &step;
    pthread_mutex_unlock(&reload_lock);
  }
  return unused;
}

// Takes the settings away for a moment, again and again, with no call in between.
static void* churn(void* unused) {
  for (;; usleep(500)) {
    settings = NULL;
    for (volatile int spins = 0; spins < 100000; ++spins) continue;
    settings = &step;
  }
  return unused;
}

static long handle(char request) {
  pthread_t thread;
  if (request == 'c') pthread_create(&thread, NULL, churn, NULL);
  // Each checkpoint has to copy this.
  if (request == 'm') (void)mmap(NULL, 48 << 20, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  const int increment = request == 'u' ? *settings : 1;
  // Waits for the last reload, so that each request meets one of its own.
  pthread_mutex_lock(&reload_lock);
  pthread_mutex_unlock(&reload_lock);
  pthread_mutex_lock(&count_lock);
  crosswise = request == 'd';
  long total = count += increment;
  if (request == 'r' || request == 'a' || request == 'd') {
    sem_post(&reload_wanted);
    usleep(20000);
  }
  if (request == 'd') pthread_mutex_lock(&reload_lock);
  if (request == 'd') pthread_mutex_unlock(&reload_lock);
  if (request == 'a') assert(settings != NULL);
  if (request == 'r') total *= *settings;
  if (request == 'x') abort();
  pthread_mutex_unlock(&count_lock);
  return total;
}

static void* serve(void* connection) {
  const int peer = (int)(intptr_t)connection;
  pthread_rwlock_rdlock(&uptime_lock);
  for (char request = 0; read(peer, &request, 1) == 1;) dprintf(peer, "%ld %d\n", handle(request), getpid());
  pthread_rwlock_unlock(&uptime_lock);
  close(peer);
  return NULL;
}

static void ask_to_end(int signal) {
  sem_post(&end_wanted);
  (void)signal;
}

static void* end(void* unused) {
  while (sem_wait(&end_wanted) != 0) continue;
  // Each connection has taken this lock before the rollbacks, and released it after them.
  pthread_rwlock_wrlock(&uptime_lock);
  printf("%ld requests\n", count);
  exit(0);
  return unused;
}

int main(int argc, char** argv) {
  if (argc != 2) return 0;
  sem_init(&end_wanted, 0, 0);
  const struct sigaction action = {.sa_handler = ask_to_end, .sa_flags = SA_RESTART};
  sigaction(SIGTERM, &action, NULL);
  sem_init(&reload_wanted, 0, 0);
  const int listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const struct sockaddr_in address = {
      AF_INET, htons((uint16_t)strtol(argv[1], NULL, 10)), {htonl(INADDR_LOOPBACK)}, {0}};
  if (bind(listener, (const struct sockaddr*)&address, sizeof address) != 0 || listen(listener, 16) != 0)
    return 1;
  pthread_t thread;
  pthread_create(&thread, NULL, reload, NULL);
  pthread_create(&thread, NULL, end, NULL);
  for (int peer = 0; (peer = accept(listener, NULL, NULL)) >= 0;) {
    pthread_create(&thread, NULL, serve, (void*)(intptr_t)peer);
    pthread_detach(thread);
  }
  return 1;
}
