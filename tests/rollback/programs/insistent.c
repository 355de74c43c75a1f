// insistent crash|insist|noisy|handled|stuck: a reader comes between two writes.
// With "insist" the writer waits for just that, again and again, and all is well. Otherwise the reader fails:
// with a message, in a handler that reports it, or after a write that keeps it from being rolled back.
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char* way;
static const int answer = 42;
static const int* volatile shared = &answer;
static _Atomic int step;

static int is(const char* name) { return strcmp(way, name) == 0; }

static void* write_twice(void* unused) {
  shared = NULL;
  step = 1;
  do usleep(is("insist") ? 1000 : 60000);
  while (is("insist") && step != 2);
  shared = &answer;
  return unused;
}

static void report(int signal) {
  puts("a crash report");
  fflush(stdout);
  _exit(signal);
}

int main(int argc, char** argv) {
  way = argc > 1 ? argv[1] : "crash";
  if (is("handled"))
    sigaction(SIGSEGV, &(struct sigaction){.sa_handler = report, .sa_flags = SA_RESETHAND}, NULL);
  for (int round = 0; round < (is("insist") ? 40 : 1); ++round) {
    pthread_t writer;
    step = 0;
    pthread_create(&writer, NULL, write_twice, NULL);
    usleep(20000);
    const int* seen = shared;
    step = 2;
    if (seen == NULL && is("stuck") && write(STDOUT_FILENO, "seen\n", 5) != 5) return 1;
    if (seen == NULL && is("noisy")) fputs("no answer\n", stderr), abort();
    if (!is("insist") && *seen != answer) return 1;  // NOLINT(clang-analyzer-core.NullDereference): the bug
    pthread_join(writer, NULL);
  }
  puts("done");
  return 0;
}
