// Corners of POSIX that a runtime can break. `posix NAME` runs one, checks what it sees, and prints something
// that differs from run to run.
#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <malloc.h>
#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>
#include <spawn.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#include <threads.h>
#include <unistd.h>

#include "tests/replay/programs/cases.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t never = PTHREAD_COND_INITIALIZER;
static sem_t semaphore;
static volatile sig_atomic_t signals;
static sigjmp_buf escape;

static pthread_t start(void* (*routine)(void*), void* argument) {
  pthread_t thread;
  assert(pthread_create(&thread, NULL, routine, argument) == 0);
  return thread;
}

static void* join(pthread_t thread) {
  void* result = NULL;
  assert(pthread_join(thread, &result) == 0);
  return result;
}

static void handle(int signal, void (*handler)(int)) {
  const struct sigaction action = {.sa_handler = handler};
  assert(sigaction(signal, &action, NULL) == 0);
}

static void tick_every(long microseconds) {
  const struct itimerval timer = {{0, microseconds}, {0, microseconds}};
  setitimer(ITIMER_REAL, &timer, NULL);
}

static void count_signal(int signal) { signals += signal != 0; }

static void signal_between_locks(void) {
  handle(SIGALRM, count_signal);
  tick_every(500);
  long rounds = 0;
  for (; signals < 5; ++rounds) {
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
  }
  printf("%ld rounds\n", rounds);
}

static void signal_in_a_busy_loop(void) {
  handle(SIGALRM, count_signal);
  ualarm(1000, 0);
  while (signals == 0) continue;
}

static void interrupted_waits(void) {
  int ends[2];
  char byte = 0;
  assert(pipe(ends) == 0);
  handle(SIGALRM, count_signal);
  tick_every(2000);
  assert(read(ends[0], &byte, 1) == -1 && errno == EINTR);
  assert(sem_wait(&semaphore) == -1 && errno == EINTR);
  assert(pause() == -1);
  assert(signals >= 3);
}

static void jump_out(int signal) { siglongjmp(escape, signal); }

static void fault_handler(void) {
  int* page = mmap(NULL, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  handle(SIGSEGV, jump_out);
  handle(SIGILL, jump_out);
  for (volatile int round = 0; round < 3; ++round) {
    if (sigsetjmp(escape, 1) != 0) continue;
    if (round == 0) __atomic_fetch_add(page, 1, __ATOMIC_SEQ_CST);
    if (round == 1) *(volatile int*)page = 1;
    __builtin_trap();
  }
}

static void unlock(void* locked) { assert(pthread_mutex_unlock(locked) == 0); }

static void* wait_for_ever(void* how) {
  if (how == &semaphore) sem_wait(&semaphore);
  if (how == NULL) sleep(100);
  pthread_mutex_lock(&mutex);
  pthread_cleanup_push(unlock, &mutex);
  for (;;) pthread_cond_wait(&never, &mutex);
  pthread_cleanup_pop(0);
}

static void cancellation(void) {
  void* const ways[] = {&never, &semaphore, NULL};
  for (int round = 0; round < 6; ++round) {
    const pthread_t thread = start(wait_for_ever, ways[round % 3]);
    if (round < 3) usleep(2000);
    assert(pthread_cancel(thread) == 0 && join(thread) == PTHREAD_CANCELED);
  }
  assert(pthread_mutex_trylock(&mutex) == 0);
}

struct Busy {
  int file;
  long calls;
  sem_t begun;
};

static void* keep_calling(void* argument) {
  struct Busy* busy = argument;
  for (char byte = 0;; ++busy->calls) {
    assert(read(busy->file, &byte, 1) == 1);
    if (busy->calls == 10) sem_post(&busy->begun);
  }
}

// Other threads write to the cancellation word of one that is forever setting and clearing a bit in it.
static void disturb_busy_threads(bool changes_id) {
  struct Busy busy = {.file = open("/dev/zero", O_RDONLY)};
  sem_init(&busy.begun, 0, 0);
  for (int round = 0; round < 20; ++round) {
    busy.calls = 0;
    const pthread_t thread = start(keep_calling, &busy);
    sem_wait(&busy.begun);
    if (changes_id) assert(setuid(getuid()) == 0);
    assert(pthread_cancel(thread) == 0 && join(thread) == PTHREAD_CANCELED);
    printf("%ld\n", busy.calls);
  }
}

static void cancellation_of_busy_threads(void) { disturb_busy_threads(false); }
static void user_id_of_busy_threads(void) { disturb_busy_threads(true); }

static void* chatter(void* unused) {
  while (write(STDOUT_FILENO, "still here\n", 11) > 0) usleep(50);
  return unused;
}

static void exit_while_threads_run(void) {
  for (int count = 0; count < 3; ++count) start(chatter, NULL);
  usleep(3000);
}

static void* lock_and_leave(void* robust) { return pthread_mutex_lock(robust) == 0 ? robust : NULL; }

static void robust_mutex(void) {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  pthread_mutex_init(&mutex, &attributes);
  assert(join(start(lock_and_leave, &mutex)) != NULL);
  assert(pthread_mutex_lock(&mutex) == EOWNERDEAD);
  assert(pthread_mutex_consistent(&mutex) == 0 && pthread_mutex_unlock(&mutex) == 0);
}

static int futex_word;

static void* wait_for_first_bit(void* unused) {
  syscall(SYS_futex, &futex_word, FUTEX_WAIT_BITSET, 0, NULL, NULL, 1);
  return unused;
}

static void futex_bits(void) {
  const pthread_t waiter = start(wait_for_first_bit, NULL);
  do {
    usleep(1000);
    assert(syscall(SYS_futex, &futex_word, FUTEX_WAKE_BITSET, 1, NULL, NULL, 2) == 0);
  } while (syscall(SYS_futex, &futex_word, FUTEX_WAKE_BITSET, 1, NULL, NULL, 1) == 0);
  join(waiter);
}

static void* swap_byte(void* byte) {
  uint64_t dirty = 0x123400;
  __asm__ volatile("xchgb %b0, (%1)" : "+q"(dirty) : "r"(byte) : "memory");
  return NULL;
}

static void byte_in_a_full_register(void) {
  static char byte = 77;
  join(start(swap_byte, &byte));
}

static void* work_until_told(void* flags) {
  volatile int* flag = flags;
  while (flag[0] == 0) ++flag[1];
  return NULL;
}

static void plain_flag(void) {
  static volatile int flags[2];
  const pthread_t worker = start(work_until_told, (void*)flags);
  usleep(20000);
  flags[0] = 1;
  join(worker);
}

static int print_in_turn(void* lock) {
  for (int round = 0; round < 20; ++round, thrd_yield()) {
    assert(mtx_lock(lock) == thrd_success);
    printf("%d ", gettid());
    mtx_unlock(lock);
  }
  return 7;
}

static void c11_threads(void) {
  mtx_t lock;
  mtx_init(&lock, mtx_plain);
  thrd_t threads[3];
  for (int i = 0; i < 3; ++i) thrd_create(&threads[i], print_in_turn, &lock);
  for (int i = 0, result = 0; i < 3; ++i)
    assert(thrd_join(threads[i], &result) == thrd_success && result == 7);
}

static void* do_nothing(void* argument) { return argument; }

static void closed_descriptors(void) {
  closefrom(3);
  for (int descriptor = 3; descriptor < 1024; ++descriptor) {
    assert(dup2(STDIN_FILENO, descriptor) == descriptor && close(descriptor) == 0);
  }
  join(start(do_nothing, NULL));  // a new thread needs the log's file
  assert(open("/dev/null", O_RDONLY) == 3);
}

static void* use_library(void* unused) {
  void* library = dlopen("libm.so.6", RTLD_LAZY);
  double (*root)(double) = (double (*)(double))dlsym(library, "cbrt");
  printf("%p gives %g\n", (void*)root, root(8));
  dlclose(library);
  return unused;
}

static void opened_library(void) {
  const pthread_t thread = start(use_library, NULL);
  use_library(NULL);
  join(thread);
}

static void spawned_programs(void) {
  char* const arguments[] = {"date", "+%N", NULL};
  pid_t child = 0;
  int status = -1;
  assert(posix_spawn(&child, "/nowhere", NULL, NULL, arguments, environ) == ENOENT);
  assert(posix_spawnp(&child, "date", NULL, NULL, arguments, environ) == 0);
  assert(waitpid(child, &status, 0) == child && status == 0);
  child = fork();
  if (child == 0) _exit(join(start(do_nothing, NULL)) == NULL ? 3 : 4);
  assert(waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 3);
}

static void* greet(void* address) {
  const int client = socket(AF_INET, SOCK_STREAM, 0);
  assert(connect(client, address, sizeof(struct sockaddr_in)) == 0);
  dprintf(client, "hello from %d", gettid());
  return NULL;
}

static void sockets(void) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  const int server = socket(AF_INET, SOCK_STREAM, 0);
  assert(bind(server, (void*)&address, size) == 0 && listen(server, 1) == 0);
  assert(getsockname(server, (void*)&address, &size) == 0);
  const pthread_t client = start(greet, &address);
  const int watch = epoll_create1(0);
  struct epoll_event event = {.events = EPOLLIN, .data.fd = accept(server, NULL, NULL)};
  assert(epoll_ctl(watch, EPOLL_CTL_ADD, event.data.fd, &event) == 0 &&
         epoll_wait(watch, &event, 1, -1) == 1);
  char text[64] = "";
  struct msghdr message = {.msg_iov = &(struct iovec){text, sizeof text - 1}, .msg_iovlen = 1};
  assert(recvmsg(event.data.fd, &message, 0) > 0);
  printf("%s on port %d\n", text, ntohs(address.sin_port));
  join(client);
}

static void* churn(void* unused) {
  for (size_t size = 1; size < 80 << 20; size = size * 3 + 1) {
    unsigned char* zeroes = calloc(size, 1);
    assert(zeroes[0] == 0 && zeroes[size - 1] == 0 && malloc_usable_size(zeroes) >= size);
    zeroes[0] = zeroes[size - 1] = 1;
    unsigned char* grown = realloc(zeroes, size * 2);
    assert(grown[size - 1] == 1);
    void* aligned = aligned_alloc(256, size);
    assert((uintptr_t)aligned % 256 == 0 && malloc_usable_size(aligned) >= size);
    printf("%p %p\n", (void*)grown, aligned);
    free(aligned);
    free(grown);
  }
  return unused;
}

static void heap(void) {
  const pthread_t thread = start(churn, NULL);
  churn(NULL);
  join(thread);
  const volatile size_t too_much = SIZE_MAX / 2;
  void* volatile block = malloc(too_much);
  assert(block == NULL && errno == ENOMEM);
}

static int recurse(const volatile int* depth) {
  const volatile int deeper = *depth + 1;
  return deeper < 0 ? 0 : recurse(&deeper) + deeper;
}

static void stack_overflow(void) { printf("%d\n", recurse(&(int){0})); }

static void double_free(void) {
  void* volatile block = malloc(40);
  free(block);
  free(block);
}

static void null_mutex(void) {
  pthread_mutex_t* volatile none = NULL;
  join(start(lock_and_leave, none));
}

static void event_descriptors(void) {
  sigset_t user;
  sigemptyset(&user);
  sigaddset(&user, SIGUSR1);
  sigprocmask(SIG_BLOCK, &user, NULL);
  struct pollfd waits[] = {{signalfd(-1, &user, 0), POLLIN, 0},
                           {timerfd_create(CLOCK_MONOTONIC, 0), POLLIN, 0}};
  const struct itimerspec often = {{0, 1000}, {0, 1000}};
  timerfd_settime(waits[1].fd, 0, &often, NULL);
  raise(SIGUSR1);
  assert(poll(waits, 2, -1) > 0);
  struct signalfd_siginfo info;
  unsigned long expirations = 0;
  assert(read(waits[0].fd, &info, sizeof info) > 0 &&
         read(waits[1].fd, &expirations, sizeof expirations) > 0);
  printf("%u %lu\n", info.ssi_pid, expirations);
}

static void say_goodbye(void* name) { printf("%s leaves\n", (const char*)name); }

static void* keep_name(void* name) {
  static pthread_key_t key;
  if (name == NULL) return pthread_key_create(&key, say_goodbye) == 0 ? NULL : &key;
  pthread_setspecific(key, name);
  return NULL;
}

static void key_destructors(void) {
  keep_name(NULL);
  const pthread_t threads[] = {start(keep_name, "a"), start(keep_name, "b"), start(keep_name, "c")};
  for (int i = 0; i < 3; ++i) join(threads[i]);
}

static void* meet(void* barrier) {
  if (barrier != NULL && pthread_barrier_wait(barrier) != 0) puts("all are here");
  return NULL;
}

static void thousand_threads_at_once(void) {
  enum { count = 1000 };
  static pthread_t threads[count];
  pthread_barrier_t barrier;
  pthread_barrier_init(&barrier, NULL, count);
  for (int i = 0; i < count; ++i) threads[i] = start(meet, &barrier);
  for (int i = 0; i < count; ++i) join(threads[i]);
}

static void threads_in_sequence(void) {
  const int count = getenv("RETREAD_FULL_TESTS") != NULL ? 100000 : 2000;
  for (int i = 0; i < count; ++i) join(start(meet, NULL));
}

static void write_stale_stack(void) {
  char stale[2000];
  __asm__ volatile("" : "=m"(stale));
  assert(write(open("/dev/null", O_WRONLY), stale, sizeof stale) > 0);
}

// In a handler the runtime works on the program's stack.
static void call_then_write_stale_stack(int signal) {
  static void (*volatile later)(void) = write_stale_stack;
  assert(getppid() > 0 && signal == SIGUSR1);
  later();
}

static void* raise_and_write(void* unused) {
  assert(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = call_then_write_stale_stack}, NULL) == 0);
  printf("%d\n", raise(SIGUSR1));
  return unused;
}

static void uninitialised_output(void) { join(start(raise_and_write, NULL)); }

static void repeated_dlopen(void) {
  for (int round = 0; round < 200; ++round) {
    void* library = dlopen("libresolv.so.2", RTLD_NOW);
    assert(library != NULL && dlclose(library) == 0);
  }
}

static void shared_file(void) {
  char name[] = "/tmp/shared-XXXXXX";
  const int file = mkstemp(name);
  assert(ftruncate(file, 1) == 0 && mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0) != MAP_FAILED);
  assert(unlink(name) == 0);
}

static void refused_io_uring(void) {
  char parameters[120] = {0};
  assert(syscall(SYS_io_uring_setup, 4, parameters) == -1 && errno == ENOSYS);
}

static void* receive_message(void* queue) {
  struct {
    long type;
    pid_t sender;
  } message = {0};
  assert(msgrcv(*(int*)queue, &message, sizeof message.sender, 0, 0) == sizeof message.sender);
  printf("%ld from %d\n", message.type, message.sender);
  return NULL;
}

static void system_v_objects(void) {
  int queue = msgget(IPC_PRIVATE, 0600);
  const pthread_t receiver = start(receive_message, &queue);
  const long message[] = {7, getpid()};
  assert(msgsnd(queue, message, sizeof(pid_t), 0) == 0);
  join(receiver);
  struct msqid_ds status = {0};
  assert(msgctl(queue, IPC_STAT, &status) == 0 && status.msg_lspid == getpid());
  assert(msgctl(queue, IPC_RMID, NULL) == 0);

  const int set = semget(IPC_PRIVATE, 3, 0600);
  struct sembuf raise = {2, 5, 0};
  unsigned short values[3] = {0};
  assert(semop(set, &raise, 1) == 0 && semctl(set, 0, GETALL, values) == 0 && values[2] == 5);
  assert(semctl(set, 0, IPC_RMID) == 0);
}

static void scheduling_attributes(void) {
  uint32_t attributes[14] = {0};
  assert(syscall(SYS_sched_getattr, 0, attributes, sizeof attributes, 0) == 0 && attributes[0] >= 48);
  assert(syscall(SYS_sched_setattr, 0, attributes, 0) == 0);
}

static void refused_protection_keys(void) { assert(pkey_alloc(0, 0) == -1 && errno == ENOSYS); }

static void unknown_system_call(void) {
  int ends[2];
  const struct iovec byte = {"x", 1};
  assert(pipe(ends) == 0 && vmsplice(ends[1], &byte, 1, 0) == 1);
}

int main(int argc, char** argv) {
  const struct Case cases[] = {NAMED(signal_between_locks),
                               NAMED(signal_in_a_busy_loop),
                               NAMED(interrupted_waits),
                               NAMED(fault_handler),
                               NAMED(cancellation),
                               NAMED(cancellation_of_busy_threads),
                               NAMED(user_id_of_busy_threads),
                               NAMED(exit_while_threads_run),
                               NAMED(robust_mutex),
                               NAMED(futex_bits),
                               NAMED(byte_in_a_full_register),
                               NAMED(plain_flag),
                               NAMED(c11_threads),
                               NAMED(closed_descriptors),
                               NAMED(opened_library),
                               NAMED(spawned_programs),
                               NAMED(sockets),
                               NAMED(heap),
                               NAMED(uninitialised_output),
                               NAMED(repeated_dlopen),
                               NAMED(shared_file),
                               NAMED(thousand_threads_at_once),
                               NAMED(threads_in_sequence),
                               NAMED(event_descriptors),
                               NAMED(key_destructors),
                               NAMED(refused_io_uring),
                               NAMED(refused_protection_keys),
                               NAMED(system_v_objects),
                               NAMED(scheduling_attributes),
                               NAMED(stack_overflow),
                               NAMED(double_free),
                               NAMED(null_mutex),
                               NAMED(unknown_system_call)};
  sem_init(&semaphore, 0, 0);
  if (argc != 2 || !RUN_CASE(cases, argv[1])) return 2;
  tick_every(0);
  printf("process %d is done\n", getpid());
}
