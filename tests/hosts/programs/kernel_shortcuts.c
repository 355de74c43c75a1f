// Prints what a program can learn from the kernel without entering it.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <linux/rseq.h>
#include <sched.h>
#include <stddef.h>
#include <sys/random.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#include "tests/hosts/programs/scenarios.h"

static void random_bytes(char** arguments) {
  (void)arguments;
  unsigned long values[2] = {0, 0};
  REQUIRE(getrandom(&values[0], sizeof *values, 0) == sizeof *values &&
          getentropy(&values[1], sizeof *values) == 0);
  REQUIRE(values[0] != values[1]);
  printf("%lx %lx\n", values[0], values[1]);
}

static void direct(char** arguments) {
  (void)arguments;
  void* vdso = dlopen("linux-vdso.so.1", RTLD_NOW | RTLD_NOLOAD);
  REQUIRE(vdso != NULL);
  int (*read_clock)(clockid_t, struct timespec*) = dlsym(vdso, "__vdso_clock_gettime");
  int (*read_day)(struct timeval*, void*) = dlsym(vdso, "__vdso_gettimeofday");
  time_t (*read_seconds)(time_t*) = dlsym(vdso, "__vdso_time");
  long (*read_processor)(unsigned*, unsigned*, void*) = dlsym(vdso, "__vdso_getcpu");
  const time_t start = time(NULL);
  struct timespec now;
  struct timeval day;
  unsigned processor = -1U;
  REQUIRE(read_clock(CLOCK_REALTIME, &now) == 0 && read_day(&day, NULL) == 0);
  REQUIRE(now.tv_sec >= start && day.tv_sec >= now.tv_sec && read_seconds(NULL) >= start);
  REQUIRE(read_processor(&processor, NULL, NULL) == 0 && processor < CPU_SETSIZE);
  printf("%ld %ld %u\n", now.tv_nsec, day.tv_usec, processor);
}

// While it is registered, the kernel writes the processor's number there whenever the thread has slept.
static void sequences_are_off(char** arguments) {
  (void)arguments;
  const ptrdiff_t* offset = dlsym(RTLD_DEFAULT, "__rseq_offset");
  usleep(1000);
  for (int processor = 0; processor < 2; ++processor) {
    cpu_set_t set;
    CPU_ZERO(&set);
    CPU_SET(processor, &set);
    if (sched_setaffinity(0, sizeof set, &set) == 0) REQUIRE(sched_getcpu() == processor);
    if (offset != NULL)
      REQUIRE((int)((volatile struct rseq*)((char*)__builtin_thread_pointer() + *offset))->cpu_id < 0);
  }
}

int main(int count, char** arguments) {
  (void)count;
  static const struct Scenario scenarios[] = {
      {"random", random_bytes}, {"direct", direct}, {"sequences-are-off", sequences_are_off}, {NULL, NULL}};
  return run_scenario(arguments, scenarios);
}
