// `call_data KIND DIGIT` makes system calls whose data depends on DIGIT, and on nothing else that a replay
// compares. A test changes the digit in the recording.
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/select.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <sys/un.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "tests/replay/programs/cases.h"

static char word[2];
static int digit;
static int pair[2];
static int null_device;

static void missing_path(void) { assert(rmdir(word) == -1); }
static void new_path(void) { assert(mkdir(word, 0700) == 0); }
static void second_path(void) { assert(rename("missing", word) == -1); }
static void creation_mode(void) { assert(open("new", O_CREAT | O_WRONLY, 0600 + digit) >= 0); }
static void attribute_value(void) { fsetxattr(null_device, "user.a", word, 1, 0); }
static void program_argument(void) { execl("/bin/true", "true", word, NULL); }
static void socket_option(void) { setsockopt(pair[0], SOL_SOCKET, SO_SNDBUF, &digit, sizeof digit); }
static void descriptor_flags(void) { fcntl(null_device, F_SETFD, digit); }
static void thread_name(void) { prctl(PR_SET_NAME, word); }
static void request_argument(void) { ioctl(pair[0], FIONBIO, &digit); }
static void limit(void) { setrlimit(RLIMIT_CORE, &(struct rlimit){digit, digit}); }
static void polled_descriptor(void) { poll(&(struct pollfd){pair[digit % 2], POLLOUT, 0}, 1, 0); }
static void file_lock(void) {
  fcntl(null_device, F_SETLK, &(struct flock){.l_type = F_WRLCK, .l_start = digit});
}

static void socket_path(void) {
  const struct sockaddr_un address = {AF_UNIX, {word[0]}};
  assert(connect(socket(AF_UNIX, SOCK_STREAM, 0), (const struct sockaddr*)&address, sizeof address) == -1);
}

static void passed_descriptor(void) {
  union {
    struct cmsghdr header;
    char room[CMSG_SPACE(sizeof(int))];
  } control = {{CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS}};
  memcpy(CMSG_DATA(&control.header), &pair[digit % 2], sizeof(int));
  struct iovec data = {"x", 1};
  assert(sendmsg(pair[0], &(struct msghdr){NULL, 0, &data, 1, &control, sizeof control, 0}, 0) == 1);
}

static void several_messages(void) {
  struct iovec data[] = {{"x", 1}, {word, 1}};
  struct mmsghdr messages[] = {{{.msg_iov = &data[0], .msg_iovlen = 1}, 0},
                               {{.msg_iov = &data[1], .msg_iovlen = 1}, 0}};
  assert(sendmmsg(pair[0], messages, 2, 0) == 2);
}

static void selected_descriptor(void) {
  fd_set set;
  FD_ZERO(&set);
  FD_SET(pair[digit % 2], &set);
  assert(select(pair[1] + 1, &set, NULL, NULL, &(struct timeval){0}) == 0);
}

static void watched_events(void) {
  epoll_ctl(epoll_create1(0), EPOLL_CTL_ADD, pair[0], &(struct epoll_event){.events = digit});
}

static void signal_mask(void) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, digit);
  sigprocmask(SIG_BLOCK, &set, NULL);
}

static void timer_value(void) {
  timerfd_settime(timerfd_create(CLOCK_MONOTONIC, 0), 0, &(struct itimerspec){.it_value = {digit, 0}}, NULL);
}

static void written_data(void) { assert(write(null_device, word, 1) == 1); }

// Here the digit fills only what the kernel ignores.
static void padding(void) {
  union {
    struct sockaddr any;
    struct sockaddr_un local;
    struct sockaddr_in internet;
    struct flock lock;
    struct pollfd request;
    struct epoll_event event;
    struct timespec times[2];
  } data;
  memset(&data, digit, sizeof data);
  data.local.sun_family = AF_UNIX;
  strcpy(data.local.sun_path, "missing");
  assert(connect(socket(AF_UNIX, SOCK_STREAM, 0), &data.any, sizeof data.local) == -1);
  data.internet.sin_family = AF_INET;
  data.internet.sin_port = 0;
  data.internet.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  assert(bind(socket(AF_INET, SOCK_STREAM, 0), &data.any, sizeof data.internet) == 0);
  memset(&data, digit, sizeof data);
  data.lock.l_type = F_UNLCK;
  data.lock.l_whence = SEEK_SET;
  data.lock.l_start = data.lock.l_len = 0;
  fcntl(null_device, F_SETLK, &data.lock);
  memset(&data, digit, sizeof data);
  data.event.events = EPOLLIN;
  data.event.data.fd = pair[0];
  assert(epoll_ctl(epoll_create1(0), EPOLL_CTL_ADD, pair[0], &data.event) == 0);
  data.times[0].tv_nsec = data.times[1].tv_nsec = UTIME_NOW;
  assert(utimensat(AT_FDCWD, ".", data.times, 0) == 0);
}

static void bad_pointers(void) {
  char* page = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  assert(mprotect(page + 4096, 4096, PROT_NONE) == 0);
  memset(page, 'a', 4096);
  const long bad[] = {1, (long)(page + 4095), (long)(page + 4096)};
  for (size_t i = 0; i < sizeof bad / sizeof *bad; ++i) {
    assert(syscall(SYS_mkdir, bad[i], 0) == -1 && errno == EFAULT);
    assert(syscall(SYS_rename, "missing/file", bad[i]) == -1);
    assert(syscall(SYS_connect, -1, bad[i], 16) == -1);
    assert(syscall(SYS_sendmsg, pair[0], bad[i], 0) == -1 && errno == EFAULT);
    assert(syscall(SYS_poll, bad[i], 9, 0) == -1 && errno == EFAULT);
    assert(syscall(SYS_select, 64, bad[i], 0, 0, 0) == -1 && errno == EFAULT);
    assert(syscall(SYS_execve, "missing", bad[i], 0) == -1);
    assert(syscall(SYS_fcntl, null_device, F_SETLK, bad[i]) == -1 && errno == EFAULT);
  }
}

// Writes each byte of what an earlier call has left on the stack by itself.
__attribute__((noinline)) static void write_stale_byte(size_t index) {
  char stale[600];
  __asm__ volatile("" : "=m"(stale));
  assert(write(null_device, &stale[index], 1) == 1);
}

static void* write_stale_stack(void* unused) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  for (size_t index = 0; index < 3 * 600; ++index) {
    if (index % 3 == 0) getppid();
    if (index % 3 == 1) assert(pthread_mutex_lock(&mutex) == 0 && pthread_mutex_unlock(&mutex) == 0);
    if (index % 3 == 2) free(strdup(word));
    write_stale_byte(index / 3);
  }
  return unused;
}

static void stale_stack(void) { write_stale_stack(NULL); }

static void stale_stack_in_a_thread(void) {
  pthread_t thread;
  assert(pthread_create(&thread, NULL, write_stale_stack, NULL) == 0 && pthread_join(thread, NULL) == 0);
}

static void on_signal(int signal) { write_stale_stack(&signal); }

// Here the runtime works on the program's stack.
static void stale_stack_in_a_handler(void) {
  assert(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal}, NULL) == 0);
  raise(SIGUSR1);
}

static void stale_stack_then_written_data(void) {
  stale_stack_in_a_handler();
  written_data();
}

static unsigned seed;

static void* draw_numbers(void* unused) {
  for (int round = 0; round < 300000; ++round) rand_r(&seed);
  return unused;
}

static void race_inside_libc(void) {
  pthread_t thread;
  assert(pthread_create(&thread, NULL, draw_numbers, NULL) == 0);
  usleep(1000);
  const int drawn = rand_r(&seed);
  assert(write(null_device, &drawn, sizeof drawn) == sizeof drawn && pthread_join(thread, NULL) == 0);
}

static int flag;

static void* raise_flag(void* unused) {
  char byte = 0;
  assert(read(pair[1], &byte, 1) == 1);
  __atomic_fetch_add(&flag, 1, __ATOMIC_SEQ_CST);
  assert(write(pair[1], &byte, 1) == 1);
  return unused;
}

// Here the digit decides only on a sleep, around which libc makes loads of its own.
static void optional_sleep(void) {
  pthread_t thread;
  assert(pthread_create(&thread, NULL, raise_flag, NULL) == 0);
  if (digit == 1) usleep(1);
  char seen[2] = {(char)__atomic_load_n(&flag, __ATOMIC_SEQ_CST)};
  assert(write(pair[0], seen, 1) == 1 && read(pair[0], seen, 1) == 1);
  seen[1] = (char)__atomic_load_n(&flag, __ATOMIC_SEQ_CST);
  assert(write(null_device, seen, 2) == 2 && pthread_join(thread, NULL) == 0);
}

int main(int argc, char** argv) {
  const struct Case cases[] = {NAMED(missing_path),
                               NAMED(new_path),
                               NAMED(second_path),
                               NAMED(creation_mode),
                               NAMED(attribute_value),
                               NAMED(program_argument),
                               NAMED(socket_option),
                               NAMED(descriptor_flags),
                               NAMED(thread_name),
                               NAMED(request_argument),
                               NAMED(limit),
                               NAMED(polled_descriptor),
                               NAMED(file_lock),
                               NAMED(socket_path),
                               NAMED(passed_descriptor),
                               NAMED(several_messages),
                               NAMED(selected_descriptor),
                               NAMED(watched_events),
                               NAMED(signal_mask),
                               NAMED(timer_value),
                               NAMED(written_data),
                               NAMED(padding),
                               NAMED(bad_pointers),
                               NAMED(stale_stack),
                               NAMED(stale_stack_in_a_thread),
                               NAMED(stale_stack_in_a_handler),
                               NAMED(stale_stack_then_written_data),
                               NAMED(race_inside_libc),
                               NAMED(optional_sleep)};
  assert(argc == 3 && socketpair(AF_UNIX, SOCK_DGRAM, 0, pair) == 0);
  null_device = open("/dev/null", O_WRONLY);
  word[0] = argv[2][0];
  digit = word[0] - '0';
  return RUN_CASE(cases, argv[1]) ? 0 : 2;
}
