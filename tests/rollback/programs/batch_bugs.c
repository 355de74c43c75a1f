// Bugs that nearly always show, in a program that prints before and after them.
#include <assert.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t finished = PTHREAD_COND_INITIALIZER;
static int done;
static int balance;
static int* volatile table;

static void* deposit(void* unused) {
  pthread_mutex_lock(&lock);
  const int seen = balance;
  pthread_mutex_unlock(&lock);
  usleep(50000);
  pthread_mutex_lock(&lock);
  balance = seen + 1;
  pthread_mutex_unlock(&lock);
  return unused;
}

static void* initialise(void* unused) {
  usleep(50000);
  table = calloc(1, sizeof(int));
  return unused;
}

static void* use(void* unused) {
  balance = 2 + *table;
  return unused;
}

static void* release(void* unused) {
  int* const block = table;
  if (block != NULL) {
    usleep(50000);
    table = NULL;
    free(block);
  }
  balance = 2;
  return unused;
}

static pthread_cond_t paid = PTHREAD_COND_INITIALIZER;

static void* await_payment(void* unused) {
  if (balance == 0) {
    usleep(50000);
    pthread_mutex_lock(&lock);
    pthread_cond_wait(&paid, &lock);
    pthread_mutex_unlock(&lock);
  }
  return unused;
}

static void* pay(void* unused) {
  usleep(20000);
  balance = 2;
  pthread_cond_signal(&paid);
  return unused;
}

// Is inside its wait when the failure comes.
static void* await_end(void* unused) {
  pthread_mutex_lock(&lock);
  while (!done) pthread_cond_wait(&finished, &lock);
  pthread_mutex_unlock(&lock);
  return unused;
}

static void enter_sandbox(void) {
  struct sock_filter allow_all = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
  const struct sock_fprog filter = {1, &allow_all};
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &filter) != 0) exit(1);
}

int main(int argc, char** argv) {
  if (argc != 2) return 0;
  if (strcmp(argv[1], "sandboxed") == 0) enter_sandbox();
  pthread_t threads[3];
  pthread_create(&threads[0], NULL, await_end, NULL);
  usleep(20000);
  char word[16] = "";
  pthread_mutex_lock(&lock);
  printf("read %s", fgets(word, sizeof word, stdin));
  fflush(stdout);
  pthread_mutex_unlock(&lock);

  const int early = strcmp(argv[1], "early_use") == 0;
  const int twice = strcmp(argv[1], "double_free") == 0;
  if (twice) table = malloc(sizeof(int));
  const int hangs = strcmp(argv[1], "lost_wakeup") == 0;
  void* (*const usual)(void*) = twice ? release : deposit;
  pthread_create(&threads[1], NULL, early ? use : hangs ? await_payment : usual, NULL);
  pthread_create(&threads[2], NULL, early ? initialise : hangs ? pay : usual, NULL);
  pthread_join(threads[1], NULL);
  pthread_join(threads[2], NULL);
  assert(balance == 2);

  pthread_mutex_lock(&lock);
  done = 1;
  pthread_cond_signal(&finished);
  pthread_mutex_unlock(&lock);
  pthread_join(threads[0], NULL);
  printf("then %s", fgets(word, sizeof word, stdin));
  return 0;
}
