// Two threads take two locks in opposite orders. An alarm turns the deadlock into a failure.
#include <pthread.h>

#include "timing.h"

static pthread_mutex_t source = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t target = PTHREAD_MUTEX_INITIALIZER;

static void* pay(void* unused) {
  pthread_mutex_lock(&source);
  delay(0, 40);
  pthread_mutex_lock(&target);
  pthread_mutex_unlock(&target);
  pthread_mutex_unlock(&source);
  return unused;
}

static void* refund(void* unused) {
  delay(30, 15);
  pthread_mutex_lock(&target);
  pthread_mutex_lock(&source);
  pthread_mutex_unlock(&source);
  pthread_mutex_unlock(&target);
  return unused;
}

int main(int argc, char** argv) {
  choose_timing(argc);
  if (hostile) alarm(1);
  pthread_t threads[2];
  pthread_create(&threads[0], NULL, pay, argv);
  pthread_create(&threads[1], NULL, refund, argv);
  pthread_join(threads[0], NULL);
  pthread_join(threads[1], NULL);
  return 0;
}
