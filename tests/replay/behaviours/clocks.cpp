#include <sys/time.h>

#include <ctime>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour clocks_behaviour("clocks", [] {
  timeval day{};
  gettimeofday(&day, nullptr);
  std::printf("%ld %ld.%06ld %llu\n", std::time(nullptr), day.tv_sec, day.tv_usec, __builtin_ia32_rdtsc());
  for (const clockid_t clock : {CLOCK_MONOTONIC, CLOCK_REALTIME_COARSE, CLOCK_THREAD_CPUTIME_ID}) {
    timespec now{};
    clock_gettime(clock, &now);
    std::printf("%ld.%09ld\n", now.tv_sec, now.tv_nsec);
  }
});
