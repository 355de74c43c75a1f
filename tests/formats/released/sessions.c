// The program behind the files in this folder. They name its code by build id and offset, so it is stored
// built as well: gcc -O2 -g -o sessions sessions.c
//
// One thread checks a pointer and then uses it, while another clears it. `sessions hostile` has the second
// come in between, and crashes.
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static int* volatile session;
static int hostile;
static int checked[2];

static atomic_int tickets;
static atomic_long highest;
static volatile int done = 1;

static void* serve(void* unused) {
  if (session != NULL) {
    if (hostile && close(checked[1]) == 0) usleep(500000);
    ++*session;
  }
  if (!hostile) close(checked[1]);
  return unused;
}

static void* hang_up(void* unused) {
  char byte;
  if (read(checked[0], &byte, 1) != 0) abort();
  session = NULL;
  return unused;
}

// One access of each kind that a recording orders: locked, exchanged, compared, loaded, stored and polled.
static void use_atomics(void) {
  atomic_fetch_add(&tickets, 3);
  atomic_store_explicit(&tickets, atomic_exchange(&tickets, 7) + 1, memory_order_release);
  long seen = atomic_load(&highest);
  while (!atomic_compare_exchange_weak(&highest, &seen, seen + atomic_load(&tickets))) continue;
  while (!done) usleep(10);
  done = 2;
}

int main(int argc, char** argv) {
  (void)argv;
  hostile = argc > 1;
  session = calloc(1, sizeof *session);
  pthread_t threads[2];
  if (pipe(checked) != 0) abort();
  pthread_create(&threads[0], NULL, serve, NULL);
  pthread_create(&threads[1], NULL, hang_up, NULL);
  pthread_join(threads[0], NULL);
  pthread_join(threads[1], NULL);
  use_atomics();
  printf("served %ld\n", atomic_load(&highest));
  return 0;
}
