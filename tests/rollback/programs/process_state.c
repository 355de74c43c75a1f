// process_state FOLDER [worker]: sets up all kinds of state that the kernel keeps for a process, crashes by a
// race after a line of input, and says what is wrong with that state if it gets to go on. With "worker", a
// child does so.
#define _GNU_SOURCE  // NOLINT(*-reserved-identifier)
#include <assert.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static const char* volatile settings = "loaded";
// With these, the runtime's own thread-local variable lies elsewhere than in the helper.
static _Thread_local volatile long of_the_thread[8] __attribute__((used));
static int file;
static const volatile long* view;
static volatile long* counter;
static volatile long* with_parent;
static char* secret;
static timer_t timer;
static int signals;
static int poller;
static int ends[2];
static pid_t own_id;
static long work_done;
static int faults;

#define CHECK(condition) ((condition) ? (void)0 : (void)(++faults, printf("wrong: %s\n", #condition)))

static void* reload(void* unused) {
  settings = NULL;
  usleep(100000);
  settings = "reloaded";
  return unused;
}

static void count_up(void) {
  const long next = *view + 1;
  CHECK(pwrite(file, &next, sizeof next, 0) == sizeof next);
}

static long processor_time(void) {
  struct timespec time;
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
  return time.tv_sec * 1000000000L + time.tv_nsec;
}

static long number_in(const char* path, const char* label) {
  char text[4096] = "";
  const int descriptor = open(path, O_RDONLY);
  CHECK(read(descriptor, text, sizeof text - 1) > 0);
  close(descriptor);
  return strtol(strstr(text, label) + strlen(label), NULL, 10);
}

static void set_up(void) {
  own_id = getpid();
  setsid();
  file = open("data", O_RDWR | O_CREAT | O_TRUNC, 0600);
  CHECK(ftruncate(file, 8192) == 0);
  view = mmap(NULL, 4096, PROT_READ, MAP_SHARED, file, 0);
  counter = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, file, 4096);
  secret = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  CHECK(madvise(secret, 4096, MADV_WIPEONFORK) == 0 && mlock(secret, 4096) == 0);
  memcpy(secret, "kept", 5);
  CHECK(fcntl(file, F_SETLK, &(struct flock){.l_type = F_WRLCK}) == 0);
  sigset_t taken;
  sigemptyset(&taken);
  sigaddset(&taken, SIGUSR1);
  sigprocmask(SIG_BLOCK, &taken, NULL);
  signals = signalfd(-1, &taken, SFD_NONBLOCK);
  kill(own_id, SIGUSR1);
  CHECK(timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_notify = SIGEV_NONE}, &timer) == 0);
  timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_sec = 1000}, NULL);
  const int score = open("/proc/self/oom_score_adj", O_WRONLY);
  CHECK(write(score, "321", 3) == 3);
  close(score);
  setpriority(PRIO_PROCESS, 0, 19);
  umask(027);
  poller = epoll_create1(0);
  socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
  epoll_ctl(poller, EPOLL_CTL_ADD, ends[0], &(struct epoll_event){.events = EPOLLOUT});
}

static void crash_by_a_race(void) {
  // None of these three is an effect that a rollback keeps, and none must be done twice.
  ++*counter;
  ++*with_parent;
  CHECK(signal(SIGUSR2, SIG_IGN) == SIG_DFL);
  pthread_t thread;
  pthread_create(&thread, NULL, reload, NULL);
  usleep(30000);
  assert(settings != NULL);
  pthread_join(thread, NULL);
}

static void check_from_a_child(void) {
  const pid_t child = fork();
  if (child == 0) {
    struct flock lock = {.l_type = F_WRLCK};
    _exit(fcntl(file, F_GETLK, &lock) != 0 || lock.l_pid != own_id || secret[0] != 0);
  }
  int status = -1;
  CHECK(waitpid(child, &status, 0) == child && status == 0);
  CHECK(wait(NULL) == -1);
}

static void check(void) {
  close(ends[0]);
  struct epoll_event event;
  CHECK(epoll_wait(poller, &event, 1, 0) == 0);
  count_up();
  long stored[2] = {0};
  CHECK(pread(file, &stored[0], sizeof stored[0], 0) > 0 &&
        pread(file, &stored[1], sizeof stored[1], 4096) > 0);
  CHECK(stored[0] == 4 && *view == 4);
  CHECK(stored[1] == 1 && *with_parent == 1);
  CHECK(strcmp(secret, "kept") == 0 && number_in("/proc/self/status", "VmLck:") == 4);
  struct signalfd_siginfo info;
  CHECK(read(signals, &info, sizeof info) == sizeof info && info.ssi_signo == SIGUSR1);
  struct itimerspec left = {0};
  CHECK(timer_gettime(timer, &left) == 0 && left.it_value.tv_sec > 0 && left.it_value.tv_sec < 1000);
  CHECK(number_in("/proc/self/status", "\nPid:") == own_id && getsid(0) == own_id);
  CHECK(number_in("/proc/self/oom_score_adj", "") == 321);
  CHECK(getpriority(PRIO_PROCESS, 0) == 19 && umask(0) == 027);
  CHECK(processor_time() >= work_done);
  check_from_a_child();
}

static int serve(void) {
  set_up();
  count_up();
  puts("ready");
  fflush(stdout);
  // Calls, for the sake of a checkpoint.
  fcntl(STDIN_FILENO, F_SETFL, O_NONBLOCK);
  for (char byte = 0; read(STDIN_FILENO, &byte, 1) < 0;) usleep(10000);
  count_up();
  count_up();
  CHECK(system("echo helper") == 0);  // NOLINT(cert-env33-c,concurrency-mt-unsafe): its subject
  work_done = processor_time();
  crash_by_a_race();
  check();
  printf("%d faults\n", faults);
  return faults;
}

int main(int argc, char** argv) {
  if (argc < 2 || chdir(argv[1]) != 0) return 0;
  with_parent = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  const pid_t worker = argc > 2 ? fork() : 0;
  if (worker == 0) return serve();
  int status = -1;
  const int is_right = wait(&status) == worker && status == 0 && *with_parent == 1;
  puts(is_right ? "the parent has seen one worker" : "the parent has lost its worker");
  return !is_right;
}
