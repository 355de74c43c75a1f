// Signal masks, alternate stacks and cancellation, as POSIX describes them.
#define _GNU_SOURCE
#include <errno.h>
#include <execinfo.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <spawn.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/hosts/programs/scenarios.h"

static const int faults[] = {SIGILL, SIGTRAP, SIGBUS, SIGFPE, SIGSEGV, SIGSYS, 0};
static volatile sig_atomic_t handled;
static sigset_t mask_in_handler;
static char* volatile frame_in_handler;

static sigset_t only(int number) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, number);
  return set;
}

static void change_mask(int how, int number) {
  const sigset_t set = only(number);
  sigprocmask(how, &set, NULL);
}

static int is_blocked(int number) {
  sigset_t set;
  sigprocmask(SIG_BLOCK, NULL, &set);
  return sigismember(&set, number);
}

static int is_pending(int number) {
  sigset_t set;
  sigpending(&set);
  return sigismember(&set, number);
}

static void note(int number) {
  handled = number;
  frame_in_handler = __builtin_frame_address(0);
  sigprocmask(SIG_BLOCK, NULL, &mask_in_handler);
}

static void handle(int number, int flags) {
  const struct sigaction action = {.sa_handler = note, .sa_flags = flags};
  sigaction(number, &action, NULL);
  handled = 0;
}

static void* nothing(void* unused) { return unused; }

static void blocked_faults(char** arguments) {
  (void)arguments;
  for (const int* number = faults; *number != 0; ++number) {
    handle(*number, 0);
    change_mask(SIG_BLOCK, *number);
    raise(*number);
    pthread_t thread;
    pthread_create(&thread, NULL, nothing, NULL);
    pthread_join(thread, NULL);
    REQUIRE(!handled && is_blocked(*number) && is_pending(*number));
    change_mask(SIG_UNBLOCK, *number);
    REQUIRE(handled == *number && sigismember(&mask_in_handler, *number));
    REQUIRE(!is_blocked(*number) && !is_pending(*number));

    handled = 0;
    change_mask(SIG_BLOCK, *number);
    raise(*number);
    const sigset_t set = only(*number);
    REQUIRE(sigwaitinfo(&set, NULL) == *number);
    change_mask(SIG_UNBLOCK, *number);
    REQUIRE(!handled);
  }
}

static void real_fault_while_blocked(char** arguments) {
  (void)arguments;
  handle(SIGILL, 0);
  change_mask(SIG_BLOCK, SIGILL);
  __builtin_trap();
}

static int wait_under(int way, const sigset_t* mask) {
  struct epoll_event event;
  if (way == 0) return sigsuspend(mask);
  if (way == 1) return ppoll(NULL, 0, NULL, mask);
  if (way == 2) return pselect(0, NULL, NULL, NULL, NULL, mask);
  return epoll_pwait(epoll_create1(0), &event, 1, -1, mask);
}

static void temporary_masks(char** arguments) {
  (void)arguments;
  change_mask(SIG_BLOCK, SIGHUP);
  for (int round = 0; round < 8; ++round) {
    const int number = round < 4 ? SIGUSR1 : SIGILL;
    handle(number, 0);
    change_mask(SIG_BLOCK, number);
    raise(number);
    const sigset_t mask = only(SIGUSR2);
    REQUIRE(wait_under(round % 4, &mask) == -1 && errno == EINTR && handled == number);
    REQUIRE(sigismember(&mask_in_handler, SIGUSR2) && !sigismember(&mask_in_handler, SIGHUP));
    REQUIRE(is_blocked(number) && is_blocked(SIGHUP) && !is_blocked(SIGUSR2));
  }
}

static void alternate_stack(char** arguments) {
  (void)arguments;
  char memory[40000];
  const stack_t stack = {.ss_sp = memory, .ss_size = sizeof memory};
  REQUIRE(sigaltstack(&stack, NULL) == 0);
  for (int round = 0; round < 4; ++round) {
    const int number = round < 2 ? SIGUSR1 : SIGILL;
    const int wanted = round % 2;
    handle(number, wanted ? SA_ONSTACK : 0);
    raise(number);
    REQUIRE(handled && (frame_in_handler >= memory && frame_in_handler < memory + sizeof memory) == wanted);
  }
  const stack_t none = {.ss_flags = SS_DISABLE};
  sigaltstack(&none, NULL);
}

static void* frames[64];
static int frame_count;

static void take_backtrace(int number) {
  handled = number;
  frame_count = backtrace(frames, 64);  // NOLINT(bugprone-signal-handler): it is safe once it has been used
}

// A replay has to print the same frames.
static void backtrace_in_handler(char** arguments) {
  (void)arguments;
  backtrace(frames, 1);  // loads the unwinder
  signal(SIGUSR1, take_backtrace);
  raise(SIGUSR1);
  int has_caller = 0;
  for (int i = 0; i < frame_count; ++i) has_caller |= frames[i] == __builtin_return_address(0);
  REQUIRE(has_caller);
  for (int i = 0; i < frame_count; ++i) printf("%p\n", frames[i]);
}

static void expect_blocked(char** arguments) {
  (void)arguments;
  REQUIRE(is_blocked(SIGILL));
}

static void across_exec(char** arguments) {
  char* const next[] = {arguments[-2], "expect-blocked", NULL};
  change_mask(SIG_BLOCK, SIGILL);
  pid_t child = 0;
  int status = -1;
  REQUIRE(posix_spawn(&child, next[0], NULL, NULL, next, environ) == 0);
  REQUIRE(waitpid(child, &status, 0) == child && status == 0);
}

static sem_t started;
static int cleanups;

static void count_cleanup(void* mutex) {
  ++cleanups;
  pthread_mutex_unlock(mutex);
}

static void* block(void* way) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  static pthread_cond_t never = PTHREAD_COND_INITIALIZER;
  static sem_t empty;
  static int ends[2];
  char byte = 0;
  REQUIRE(pipe(ends) == 0 && sem_init(&empty, 0, 0) == 0);
  pthread_mutex_lock(&mutex);
  pthread_cleanup_push(count_cleanup, &mutex);
  sem_post(&started);
  if (strcmp(way, "read") == 0) REQUIRE(read(ends[0], &byte, 1) == 1);
  if (strcmp(way, "poll") == 0) poll(NULL, 0, -1);
  if (strcmp(way, "sleep") == 0) sleep(1000);
  if (strcmp(way, "semaphore") == 0) sem_wait(&empty);
  while (strcmp(way, "condition") == 0) pthread_cond_wait(&never, &mutex);
  pthread_cleanup_pop(0);
  return NULL;
}

static void cancel(char** ways) {
  sem_init(&started, 0, 0);
  for (int count = 1; *ways != NULL; ++ways, ++count) {
    pthread_t thread;
    void* result = NULL;
    pthread_create(&thread, NULL, block, *ways);
    sem_wait(&started);
    usleep(20000);  // most often it is blocked by then; either way is valid
    pthread_cancel(thread);
    pthread_join(thread, &result);
    REQUIRE(result == PTHREAD_CANCELED && cleanups == count);
  }
}

int main(int count, char** arguments) {
  (void)count;
  static const struct Scenario scenarios[] = {{"blocked-faults", blocked_faults},
                                              {"real-fault", real_fault_while_blocked},
                                              {"temporary", temporary_masks},
                                              {"alternate-stack", alternate_stack},
                                              {"backtrace", backtrace_in_handler},
                                              {"expect-blocked", expect_blocked},
                                              {"across-exec", across_exec},
                                              {"cancel", cancel},
                                              {NULL, NULL}};
  return run_scenario(arguments, scenarios);
}
