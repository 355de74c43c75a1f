// `missed_calls KIND PLACE` makes a folder named "made" by a system call that has no probe.
#define _GNU_SOURCE
#include <assert.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static const char* kind;

static void* make_folder(void* unused) {
  // Below 4 GiB, for the sake of the 32-bit call.
  char* page =
      mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS | MAP_32BIT, -1, 0);
  char* name = strcpy(page + 64, "made");
  const unsigned char code[] = {0xb8, SYS_mkdir, 0, 0, 0, 0x0f, 0x05, 0xc3};  // mov eax; syscall; ret
  memcpy(page, code, sizeof code);
  long result = 0;
  if (strcmp(kind, "generated") == 0) {
    result = ((long (*)(const char*, int))page)(name, 0700);
  } else if (strcmp(kind, "interrupt") == 0) {
    const long mkdir_32 = 39;
    __asm__ volatile("int $0x80" : "=a"(result) : "a"(mkdir_32), "b"(name), "c"(0700) : "memory");
  } else {
    // The vDSO makes a system call for this clock, which is no miss.
    struct timespec time;
    result = clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  }
  assert(result == 0);
  return unused;
}

int main(int argc, char** argv) {
  assert(argc == 3);
  kind = argv[1];
  if (strcmp(kind, "can_be_stopped") == 0)
    return prctl(PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_OFF, 0, 0, 0) != 0;
  if (strcmp(argv[2], "thread") == 0) {
    // None of this may turn the kernel's signal into a fatal one.
    sigset_t all;
    sigfillset(&all);
    signal(SIGSYS, SIG_IGN);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    pthread_t thread;
    assert(pthread_create(&thread, NULL, make_folder, NULL) == 0 && pthread_join(thread, NULL) == 0);
    assert(pthread_sigmask(SIG_BLOCK, NULL, &all) == 0 && sigismember(&all, SIGSYS));
  } else if (strcmp(argv[2], "child") == 0) {
    if (fork() == 0) _exit(make_folder(NULL) != NULL);
    int status = 1;
    assert(wait(&status) > 0 && status == 0);
  } else {
    make_folder(NULL);
  }
  puts("done");
  return 0;
}
