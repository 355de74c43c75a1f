// Four workers use a table of sessions, and one in a hundred requests logs a user out. A worker looks whether
// a session is there before it takes the lock, and so may find it gone: the program crashes.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { worker_count = 4, request_count = 400000, user_count = 4 };

struct Session {
  long requests;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct Session* volatile sessions[user_count];

static void compute(int rounds) {
  for (volatile int round = 0; round < rounds; ++round) continue;
}

static void serve(int user) {
  if (sessions[user] == NULL) return;
  compute(500);
  pthread_mutex_lock(&lock);
  ++sessions[user]->requests;
  pthread_mutex_unlock(&lock);
}

static void log_in_or_out(int user) {
  pthread_mutex_lock(&lock);
  struct Session* old = sessions[user];
  sessions[user] = old == NULL ? calloc(1, sizeof(struct Session)) : NULL;
  pthread_mutex_unlock(&lock);
  free(old);
}

// Negative when there are no more.
static int take_request(void) {
  static pthread_mutex_t queue_lock = PTHREAD_MUTEX_INITIALIZER;
  static unsigned seed = 1;
  static int taken;
  pthread_mutex_lock(&queue_lock);
  const int request = ++taken > request_count ? -1 : rand_r(&seed);
  pthread_mutex_unlock(&queue_lock);
  return request;
}

static void* work(void* unused) {
  for (int choice = 0; (choice = take_request()) >= 0;) {
    compute(3000);
    (choice / user_count % 100 == 0 ? log_in_or_out : serve)(choice % user_count);
  }
  return unused;
}

int main(void) {
  pthread_t workers[worker_count];
  for (int index = 0; index < worker_count; ++index) pthread_create(&workers[index], NULL, work, NULL);
  for (int index = 0; index < worker_count; ++index) pthread_join(workers[index], NULL);
  printf("served %d requests\n", request_count);
  return 0;
}
