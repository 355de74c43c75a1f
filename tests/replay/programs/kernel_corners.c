// Services of the kernel that change the program behind its back. `kernel_corners NAME` checks one.
#define _GNU_SOURCE
#include <assert.h>
#include <dirent.h>
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/ethtool.h>
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

#include "tests/replay/programs/cases.h"

static const size_t page = 4096;
static volatile sig_atomic_t signals;

static char* map(size_t pages) {
  return mmap(NULL, pages * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static void answer_call(int signal, siginfo_t* info, void* context) {
  signals = signal + info->si_syscall;
  assert((greg_t)info->si_call_addr == ((ucontext_t*)context)->uc_mcontext.gregs[REG_RIP] &&
         access("/", F_OK) == 0);
  ((ucontext_t*)context)->uc_mcontext.gregs[REG_RAX] = 42;
}

static void trapped_call(void) {
  struct sock_filter rules[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
                                BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_getsid, 0, 1),
                                BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP),
                                BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  const struct sock_fprog filter = {4, rules};
  sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = answer_call, .sa_flags = SA_SIGINFO}, NULL);
  assert(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
  assert(getsid(0) == 42 && signals == SIGSYS + SYS_getsid);
}

static void raise_again(int signal) {
  volatile char locals[200];
  for (size_t index = 0; index < sizeof locals; ++index) locals[index] = (char)signals;
  const char own = (char)signals++;
  if (signals < 4) kill(getpid(), signal);
  assert(locals[100] == own);
}

// Each comes when the handler of the one before has returned.
static void signals_in_a_row(void) {
  sigaction(SIGUSR1, &(struct sigaction){.sa_handler = raise_again}, NULL);
  kill(getpid(), SIGUSR1);
  assert(getppid() > 0 && signals == 4);
}

static void program_by_descriptor(void) {
  fexecve(open("/bin/date", O_RDONLY | O_CLOEXEC), (char*[]){"date", "+%N", NULL}, environ);
  assert(0);
}

static void size_of_an_address(void) {
  socklen_t size = 0;
  assert(getsockname(socket(AF_UNIX, SOCK_STREAM, 0), NULL, &size) == 0 && size != 0);
}

static void own_memory_as_a_file(void) {
  volatile char* memory = map(1);
  mprotect((void*)memory, page, PROT_READ);
  assert(pwrite(open("/proc/self/mem", O_RDWR), "a", 1, (off_t)memory) == 1 && memory[0] == 'a');
}

static void two_kinds_of_advice(void) {
  char* memory = map(1);
  int status = 0;
  memory[0] = 1;
  const int advice[] = {MADV_WIPEONFORK, MADV_DONTFORK, MADV_DOFORK};
  for (int index = 0; index < 3; ++index) assert(madvise(memory, page, advice[index]) == 0);
  if (fork() == 0) _exit(memory[0]);
  assert(wait(&status) > 0 && status == 0);
}

static void advice_over_a_gap(void) {
  volatile char* memory = map(3);
  memory[0] = 1;
  munmap((void*)(memory + page), page);
  assert(madvise((void*)memory, 3 * page, MADV_DONTNEED) != 0 && memory[0] == 0);
}

static void raised_stack_limit(void) {
  enum { size = 12 << 20 };
  struct rlimit limit;
  getrlimit(RLIMIT_STACK, &limit);
  limit.rlim_cur = (rlim_t)2 * size;
  assert(setrlimit(RLIMIT_STACK, &limit) == 0);
  volatile char* deep = __builtin_alloca(size);
  for (size_t place = size; place != 0; place -= page) deep[place - 1] = 1;
}

static void* leave_another_word(void* word) { return syscall(SYS_set_tid_address, word), NULL; }

static void other_exit_word(void) {
  static volatile int word = 1;
  pthread_t thread;
  pthread_create(&thread, NULL, leave_another_word, (void*)&word);
  while (word != 0) syscall(SYS_futex, &word, FUTEX_WAIT, 1, &(struct timespec){0, 1000000});
}

static long aio_request(aio_context_t context, int file, int operation, void* buffer, size_t size) {
  struct iocb request = {
      .aio_fildes = file, .aio_lio_opcode = operation, .aio_buf = (size_t)buffer, .aio_nbytes = size};
  struct iocb* list[] = {&request};
  const long result = syscall(SYS_io_submit, context, 1, list);
  request.aio_buf = 0;
  return result;
}

static void asynchronous_reads(void) {
  aio_context_t context = 0;
  assert(syscall(SYS_io_setup, 8, &context) == 0);
  const int file = memfd_create("data", 0);
  long written[4] = {getpid(), 2, 3, clock()};
  long whole[5] = {0};
  long parts[4] = {0};
  struct iovec halves[] = {{parts + 2, 2 * sizeof(long)}, {parts, 2 * sizeof(long)}};
  struct io_event events[2];
  assert(aio_request(context, file, IOCB_CMD_PWRITE, written, sizeof written) == 1);
  assert(syscall(SYS_io_getevents, context, 1, 1, events, NULL) == 1);
  assert(aio_request(context, -1, IOCB_CMD_PREAD, parts, sizeof parts) == -1);
  assert(aio_request(context, file, IOCB_CMD_PREAD, whole, sizeof whole) == 1);
  assert(aio_request(context, file, IOCB_CMD_PREADV, halves, 2) == 1);
  // As libaio looks for a ring.
  assert(((volatile unsigned*)context)[4] != 1);  // NOLINT(performance-no-int-to-ptr)
  assert(syscall(SYS_io_getevents, context, 2, 2, events, NULL) == 2 && events[0].res == sizeof written);
  assert(memcmp(whole, written, sizeof written) == 0 && parts[1] == written[3] && parts[2] == written[0]);
  assert(syscall(SYS_io_destroy, context) == 0);
  assert(syscall(SYS_io_destroy, context) == -1);
}

static jmp_buf way_back;

static void land(void) { longjmp(way_back, 1); }

static void send_elsewhere(int signal, siginfo_t* info, void* context) {
  greg_t* registers = ((ucontext_t*)context)->uc_mcontext.gregs;
  signals = signal == info->si_signo;
  registers[REG_RSP] = (registers[REG_RSP] - 256) / 16 * 16 - 8;
  registers[REG_RIP] = (greg_t)land;
}

// As a runtime preempts its own threads.
static void changed_context(void) {
  sigaction(SIGUSR1, &(struct sigaction){.sa_sigaction = send_elsewhere, .sa_flags = SA_SIGINFO}, NULL);
  if (setjmp(way_back) == 0) {
    kill(getpid(), SIGUSR1);
    assert(!"the handler's change was lost");
  }
  assert(signals == 1 && getppid() > 0);
}

static void own_memory_by_another_name(void) {
  static volatile char target[2];
  const int first = open("/proc/thread-self/mem", O_WRONLY);
  const int second = dup(open("/proc/self/mem", O_WRONLY));
  assert(pwrite(first, "a", 1, (off_t)target) == 1 && pwrite(second, "b", 1, (off_t)target + 1) == 1);
  assert(target[0] == 'a' && target[1] == 'b');
}

static void nothing_of_retread(void) {
  int signal = -1;
  assert(prctl(PR_GET_PDEATHSIG, &signal) == 0 && signal == 0);
  assert(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && prctl(PR_GET_PDEATHSIG, &signal) == 0 && signal == SIGKILL);
  DIR* list = opendir("/proc/self/fd");
  int listed = 0;
  for (const struct dirent* entry = NULL; (entry = readdir(list)) != NULL; ++listed)
    assert(entry->d_name[0] == '.' || fcntl((int)strtol(entry->d_name, NULL, 10), F_GETFD) >= 0);
  assert(listed >= 6);
}

static void* close_own_output(void* unused) {
  // A container may forbid it.
  if (unshare(CLONE_FILES) == 0) close(STDOUT_FILENO);
  return unused;
}

static void descriptors_of_a_thread(void) {
  pthread_t thread;
  assert(pthread_create(&thread, NULL, close_own_output, NULL) == 0 && pthread_join(thread, NULL) == 0);
}

static void interface_requests(void) {
  struct ethtool_value link = {.cmd = ETHTOOL_GLINK, .data = 77};
  struct ifreq request = {.ifr_name = "lo", .ifr_data = (char*)&link};
  const int result = ioctl(socket(AF_INET, SOCK_DGRAM, 0), SIOCETHTOOL, &request);
  printf("%d %u\n", result, link.data);
}

static void own_memory_from_outside(void) {
  long source = getpid();
  long target = 0;
  const long written = process_vm_writev(getpid(), &(struct iovec){&source, sizeof source}, 1,
                                         &(struct iovec){&target, sizeof target}, 1, 0);
  printf("%ld %ld\n", written, target);
}

static void child_without_storage(void) {
  long child = SYS_clone;
  __asm__ volatile(
      "xor %%r8d, %%r8d; syscall; test %%eax, %%eax; jnz 1f; mov $7, %%edi; mov %[exit], %%eax; syscall; 1:"
      : "+a"(child)
      : "D"(CLONE_SETTLS | SIGCHLD), "S"(0), [exit] "i"(SYS_exit_group)
      : "rcx", "r8", "r11", "memory");
  int status = 0;
  assert(waitpid((pid_t)child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) == 7);
}

int main(int argc, char** argv) {
  const struct Case cases[] = {NAMED(trapped_call),          NAMED(signals_in_a_row),
                               NAMED(program_by_descriptor), NAMED(size_of_an_address),
                               NAMED(own_memory_as_a_file),  NAMED(two_kinds_of_advice),
                               NAMED(advice_over_a_gap),     NAMED(raised_stack_limit),
                               NAMED(other_exit_word),       NAMED(asynchronous_reads),
                               NAMED(changed_context),       NAMED(own_memory_by_another_name),
                               NAMED(nothing_of_retread),    NAMED(descriptors_of_a_thread),
                               NAMED(interface_requests),    NAMED(own_memory_from_outside),
                               NAMED(child_without_storage)};
  if (argc != 2 || !RUN_CASE(cases, argv[1])) return 2;
  puts("ok");
}
