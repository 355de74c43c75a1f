// A thread prints its id and then faults or, given an argument, aborts.
#define _GNU_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static int* volatile nowhere;

static void* crash(void* should_abort) {
  fprintf(stderr, "thread %d is about to crash\n", gettid());
  if (should_abort != NULL) abort();
  *nowhere = 1;
  return NULL;
}

int main(int argc, char** argv) {
  pthread_t thread;
  pthread_create(&thread, NULL, crash, argc > 1 ? argv[1] : NULL);
  pthread_join(thread, NULL);
  return 0;
}
