// Gives up rights, as services do once they have started, and then works.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include "tests/hosts/programs/filters.h"

// What libc needs for threads, signals, libraries and programs.
static const int usual_calls[] = {SYS_brk,
                                  SYS_mmap,
                                  SYS_munmap,
                                  SYS_mprotect,
                                  SYS_madvise,
                                  SYS_getrandom,
                                  SYS_clone,
                                  SYS_clone3,
                                  SYS_set_robust_list,
                                  SYS_rseq,
                                  SYS_futex,
                                  SYS_rt_sigaction,
                                  SYS_rt_sigprocmask,
                                  SYS_rt_sigreturn,
                                  SYS_exit,
                                  SYS_exit_group,
                                  SYS_fstat,
                                  SYS_newfstatat,
                                  SYS_ioctl,
                                  SYS_write,
                                  SYS_openat,
                                  SYS_read,
                                  SYS_pread64,
                                  SYS_close,
                                  SYS_getpid,
                                  SYS_kill,
                                  SYS_execve,
                                  SYS_access,
                                  SYS_arch_prctl,
                                  SYS_set_tid_address,
                                  SYS_prlimit64,
                                  -1};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static long total;
static volatile sig_atomic_t handled;

static void allow_only_usual_calls(void) {
  confine(usual_calls, SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS);
}

static void note(int number) { handled = number; }

static void* count_up(void* unused) {
  for (int i = 0; i < 20000; ++i) {
    pthread_mutex_lock(&mutex);
    ++total;
    pthread_mutex_unlock(&mutex);
  }
  return unused;
}

// A replay prints the same id only if the library has its probes.
static void use_library(const char* path) {
  void* library = dlopen(path, RTLD_NOW);
  REQUIRE(library != NULL);
  long (*own_process_id)(void) = dlsym(library, "own_process_id");
  printf("%ld\n", own_process_id());
}

static void allow_list(char** library) {
  allow_only_usual_calls();
  pthread_t thread;
  REQUIRE(pthread_create(&thread, NULL, count_up, NULL) == 0);
  count_up(NULL);
  pthread_join(thread, NULL);
  signal(SIGUSR1, note);
  kill(getpid(), SIGUSR1);
  REQUIRE(total == 40000 && handled);
  use_library(*library);
}

// The runtime makes this call for itself too.
static void forbidden_call(char** arguments) {
  (void)arguments;
  allow_only_usual_calls();
  syscall(SYS_gettid);
}

static void refused_call(char** arguments) {
  (void)arguments;
  confine((const int[]){SYS_gettid, -1}, SECCOMP_RET_ERRNO | EPERM, SECCOMP_RET_ALLOW);
  REQUIRE(syscall(SYS_gettid) == -1 && errno == EPERM);
}

static void strict(char** arguments) {
  (void)arguments;
  REQUIRE(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == 0);
  syscall(SYS_exit, write(STDOUT_FILENO, "ok\n", 3) != 3);
}

static void run_again(char** arguments) {
  execv(arguments[-2], (char* const[]){arguments[-2], "nothing", NULL});
  REQUIRE(!"execv fails");
}

static void nothing(char** arguments) { (void)arguments; }

static void exec_under_allow_list(char** arguments) {
  allow_only_usual_calls();
  run_again(arguments);
}

static void exec_under_refusals(char** arguments) {
  confine((const int[]){SYS_memfd_create, SYS_clone, -1}, SECCOMP_RET_ERRNO | EPERM, SECCOMP_RET_ALLOW);
  run_again(arguments);
}

// As systemd's MemoryDenyWriteExecute does.
static void without_new_code(char** command) {
  enum { set_memory_rules = 65, refuse_exec_gain = 1 };
  REQUIRE(prctl(set_memory_rules, refuse_exec_gain, 0, 0, 0) == 0);
  execvp(command[0], command);
  REQUIRE(!"execvp fails");
}

static void other_user(char** library) {
  enum { nobody = 65534 };
  REQUIRE(setgid(nobody) == 0 && setuid(nobody) == 0);
  use_library(*library);
}

int main(int count, char** arguments) {
  (void)count;
  const struct rlimit no_core = {0, 0};
  setrlimit(RLIMIT_CORE, &no_core);
  static const struct Scenario scenarios[] = {{"allow-list", allow_list},
                                              {"forbidden-call", forbidden_call},
                                              {"refused-call", refused_call},
                                              {"strict", strict},
                                              {"nothing", nothing},
                                              {"exec-under-allow-list", exec_under_allow_list},
                                              {"exec-under-refusals", exec_under_refusals},
                                              {"without-new-code", without_new_code},
                                              {"other-user", other_user},
                                              {NULL, NULL}};
  return run_scenario(arguments, scenarios);
}
