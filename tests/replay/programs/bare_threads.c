// `bare_threads CASE` runs threads that libc knows nothing of, and prints the order in which they drew
// tickets.
#define _GNU_SOURCE
#include <asm/prctl.h>
#include <assert.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "tests/replay/programs/cases.h"

enum { thread_count = 3, rounds = 5000, stack_size = 64 << 10, block_words = 512 };

static atomic_long next_ticket;
static atomic_int signals_handled;
static unsigned long sums[thread_count + 1];
// The middle of each is a thread pointer. Nothing may be written around it.
static long blocks[thread_count + 1][block_words];

// Without errno.
static long call(long number, long first, long second, long third) {
  long result = number;
  __asm__ volatile("xor %%r10d, %%r10d; syscall"
                   : "+a"(result)
                   : "D"(first), "S"(second), "d"(third)
                   : "rcx", "r10", "r11", "memory");
  return result;
}

static void count_signal(int signal) { signals_handled += signal == SIGUSR1; }

static int draw(void* result) {
  unsigned long* sum = result;
  for (int round = 0; round < rounds; ++round) {
    *sum = *sum * 31 + (unsigned long)next_ticket++;
    if (round % 500 == 0) call(SYS_tkill, call(SYS_gettid, 0, 0, 0), SIGUSR1, 0);
  }
  return 0;
}

static void run_threads(int more_flags, int (*work)(void*)) {
  static char stacks[thread_count][stack_size] __attribute__((aligned(16)));
  static atomic_int ids[thread_count];
  const int flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_PARENT_SETTID |
                    CLONE_CHILD_CLEARTID | more_flags;
  for (int index = 0; index < thread_count; ++index) {
    assert(clone(work, stacks[index] + stack_size, flags, &sums[index], &ids[index],
                 &blocks[index][block_words / 2], &ids[index]) > 0);
  }
  draw(&sums[thread_count]);
  for (int index = 0; index < thread_count; ++index) {
    for (int id = 0; (id = ids[index]) != 0;) call(SYS_futex, (long)&ids[index], FUTEX_WAIT, id);
  }
}

static int draw_under_own_pointer(void* result) {
  long before = 0;
  long* own = &blocks[(unsigned long*)result - sums][block_words / 2];
  long after = 0;
  call(SYS_arch_prctl, ARCH_GET_FS, (long)&before, 0);
  call(SYS_arch_prctl, ARCH_SET_FS, (long)own, 0);
  draw(result);
  __asm__ volatile("mov %%fs:8, %0" : "=r"(after));
  call(SYS_arch_prctl, ARCH_SET_FS, before, 0);
  assert(after == 0);
  return 0;
}

static void* in_libc_thread(void* result) { return draw_under_own_pointer(result), NULL; }

static void shared_storage(void) { run_threads(0, draw); }
static void foreign_storage(void) { run_threads(CLONE_SETTLS, draw); }
static void changed_pointer(void) {
  pthread_t threads[thread_count];
  for (int index = 0; index < thread_count; ++index)
    pthread_create(&threads[index], NULL, in_libc_thread, &sums[index]);
  draw_under_own_pointer(&sums[thread_count]);
  for (int index = 0; index < thread_count; ++index) pthread_join(threads[index], NULL);
}

int main(int argc, char** argv) {
  const struct Case cases[] = {NAMED(shared_storage), NAMED(foreign_storage), NAMED(changed_pointer)};
  signal(SIGUSR1, count_signal);
  if (argc != 2 || !RUN_CASE(cases, argv[1])) return 2;
  assert(next_ticket == (long)(thread_count + 1) * rounds && signals_handled == (thread_count + 1) * 10);
  for (int index = 0; index <= thread_count; ++index) {
    for (int word = 0; word < block_words; ++word) assert(blocks[index][word] == 0);
    printf("%lx\n", sums[index]);
  }
}
