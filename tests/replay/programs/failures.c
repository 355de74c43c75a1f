// Fails in the way that its argument names.
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static pthread_mutex_t first = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t second = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t both;
static atomic_int tickets;
static _Thread_local int own_tickets;
static int* volatile nowhere;

// Holds an atomic instruction, so it runs from the code cache.
__attribute__((noinline)) int take_ticket(int step) {
  int ticket = atomic_fetch_add(&tickets, step);  // line: take
  own_tickets += 1;                               // line: count
  if (step == 0) *nowhere = ticket;               // line: crash
  return ticket;
}

// For a debugger to call.
int doubled(int number) { return 2 * number; }

static void* lock_second_then_first(void* unused) {
  pthread_mutex_lock(&second);
  pthread_barrier_wait(&both);
  pthread_mutex_lock(&first);  // line: worker waits
  return unused;
}

static void* take_tickets(void* last_step) {
  for (int round = 0; round < 5; ++round) take_ticket(1);
  pthread_barrier_wait(&both);
  take_ticket(*(int*)last_step);  // line: last call
  return NULL;
}

static void* spin(void* unused) {
  while (atomic_load(&tickets) == 0) continue;  // line: spin
  return unused;
}

int main(int argc, char** argv) {
  const char* failure = argc > 1 ? argv[1] : "none";
  pthread_barrier_init(&both, NULL, 2);
  pthread_t worker;
  int last_step = strcmp(failure, "crash") != 0;
  printf("process %d\n", getpid());
  fflush(stdout);
  if (strcmp(failure, "deadlock") == 0) {
    pthread_create(&worker, NULL, lock_second_then_first, NULL);
    pthread_mutex_lock(&first);
    pthread_barrier_wait(&both);
    pthread_mutex_lock(&second);  // line: main waits
  } else if (strcmp(failure, "hang") == 0) {
    pthread_create(&worker, NULL, spin, NULL);
  } else {
    pthread_create(&worker, NULL, take_tickets, &last_step);
    for (int round = 0; round < 5; ++round) take_ticket(2);
    pthread_barrier_wait(&both);
  }
  pthread_join(worker, NULL);                  // line: join
  if (strcmp(failure, "abort") == 0) abort();  // line: abort
  printf("%d tickets\n", atomic_load(&tickets));
  return 0;
}
