// What a debugger is to go back and forth through. Without an argument, three threads keep an account.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { workers = 3, rounds = 20, page = 4096 };

struct Account {
  long balance;
  long neighbour;
  long limit;
  char note[16];
} account = {.limit = 1000};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t barrier;
static atomic_int visits;
static volatile int signals;
static _Thread_local int deposits;
static char table[4 * page];
static int pipe_ends[2];

__attribute__((noinline)) long doubled(long value) { return 2 * value; }  // line: doubled

__attribute__((noinline)) long locked_balance(void) {
  pthread_mutex_lock(&mutex);
  const long balance = account.balance;
  pthread_mutex_unlock(&mutex);
  return balance;
}

__attribute__((noinline)) void deposit(long amount) {
  pthread_mutex_lock(&mutex);  // line: lock
  account.balance += amount;   // line: deposit
  ++account.neighbour;         // line: neighbour
  ++deposits;
  pthread_mutex_unlock(&mutex);
}

// Its loop touches no memory.
__attribute__((noinline)) unsigned long churn(unsigned long count) {
  unsigned long state = 1;
  __asm__ volatile("1: lea 1(%0,%0,4), %0; dec %1; jnz 1b" : "+r"(state), "+r"(count));  // line: churn
  return state;
}

__attribute__((noinline)) int visit(void) { return atomic_fetch_add(&visits, 1) + atomic_load(&visits); }

static void on_signal(int number) { signals += number; }  // line: handler

static int compare(const void* a, const void* b) { return *(const char*)a - *(const char*)b; }

static void* work(void* argument) {
  const long number = (long)argument;
  for (int round = 0; round < rounds; ++round) {
    deposit(number);  // line: work
    visit();
    char* text = malloc(40);
    (void)snprintf(text, 40, "%ld in round %d", number, round);
    qsort(text, strlen(text), 1, compare);
    free(text);
    if (round % 4 == 0) pthread_barrier_wait(&barrier);
  }
  if (number == 2 && write(pipe_ends[1], "from the pipe", 14) != 14) abort();
  return NULL;
}

static int keep_account(size_t size) {
  pthread_t threads[workers];
  pthread_barrier_init(&barrier, NULL, workers);
  (void)signal(SIGUSR1, on_signal);
  if (pipe(pipe_ends) != 0) abort();
  for (long index = 0; index < workers; ++index)
    pthread_create(&threads[index], NULL, work, (void*)(index + 1));
  if (read(pipe_ends[0], account.note, sizeof account.note) < 0) abort();  // line: read
  (void)raise(SIGUSR1);                                                    // line: raise
  for (int index = 0; index < workers; ++index) pthread_join(threads[index], NULL);
  const unsigned long churned = churn(30000000);                               // line: call churn
  memset(table, 7, size);                                                      // line: memset
  memcpy(table + page, account.note, size / page * 7);                         // line: memcpy
  const long twice = doubled(account.balance);                                 // line: call doubled
  const long room = account.limit - twice;                                     // line: limit
  printf("%ld %ld %lx %d %s\n", twice, room, churned, signals, table + page);  // line: print
  return 0;
}

__attribute__((noinline)) int in_child(int number) { return printf("child %d\n", number) < 0; }

static int start_others(char* self) {
  int* wiped = mmap(NULL, page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  int* shared = mmap(NULL, page, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  madvise(wiped, page, MADV_WIPEONFORK);
  *wiped = *shared = 5;
  if (churn(30000000) == 0) abort();
  *shared = 6;  // line: shared
  (void)setvbuf(stdout, NULL, _IONBF, 0);
  pid_t child = fork();
  if (child == 0) return in_child(*wiped + 1);
  waitpid(child, NULL, 0);
  char* spawned[] = {self, "spawned", NULL};
  posix_spawn(&child, self, NULL, NULL, spawned, environ);
  waitpid(child, NULL, 0);
  if (dlopen("libm.so.6", RTLD_NOW) == NULL) abort();
  printf("parent %d\n", *wiped);  // line: parent
  return execl(self, self, "successor", NULL);
}

// Each snapshot comes to hold a copy of all of it.
static int rewrite_memory(void) {
  enum { size = 16 << 20 };
  volatile char* memory = malloc(size);
  for (int round = 0; round < 150; ++round) {
    for (int at = 0; at < size; at += page) memory[at] = (char)churn(1000);
  }
  free((void*)memory);
  return 0;
}

int main(int argc, char** argv) {
  if (argc == 1) return keep_account((size_t)argc * 2 * page);
  if (strcmp(argv[1], "others") == 0) return start_others(argv[0]);
  if (strcmp(argv[1], "memory") == 0) return rewrite_memory();
  return in_child(strcmp(argv[1], "spawned") == 0 ? 2 : 3);
}
