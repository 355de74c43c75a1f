// Prints the nanoseconds that an uncontended lock and unlock take, in a process with two threads.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec * 1e9 + (double)time.tv_nsec;
}

static void* measure(void* rounds) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  const long count = *(const long*)rounds;
  const double start = now();
  for (long round = 0; round < count; ++round) {
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
  }
  printf("%.2f\n", (now() - start) / (double)count);
  return NULL;
}

int main(int argc, char** argv) {
  long rounds = argc > 1 ? strtol(argv[1], NULL, 10) : 1000000;
  pthread_t thread;
  pthread_create(&thread, NULL, measure, &rounds);
  return pthread_join(thread, NULL);
}
