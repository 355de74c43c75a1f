// Crashes on a check-then-use race with no event in its window, so a parallel recording cannot tell its
// order.
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

struct Service {
  int* volatile settings;
  pthread_barrier_t start;
};

static long work(long rounds) {
  volatile long sum = 0;
  for (long round = 0; round < rounds; ++round) sum += round;
  return sum;
}

static void* reload(void* argument) {
  struct Service* service = argument;
  pthread_barrier_wait(&service->start);
  work(10 * 1000 * 1000);
  service->settings = NULL;
  return NULL;
}

int main(void) {
  int settings = 1;
  struct Service service = {.settings = &settings};
  pthread_barrier_init(&service.start, NULL, 2);
  pthread_t thread;
  pthread_create(&thread, NULL, reload, &service);
  pthread_barrier_wait(&service.start);
  if (service.settings != NULL) {
    work(60 * 1000 * 1000);
    printf("%d\n", *service.settings);
  }
  return pthread_join(thread, NULL);
}
