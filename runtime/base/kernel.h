// System calls that bypass libc and the probes. A failure comes back as a negated errno value.
#pragma once

#include <linux/futex.h>
#include <sys/syscall.h>

#include <atomic>
#include <climits>
#include <cstdint>
#include <ctime>
#include <type_traits>

#include "events/base/address.h"

namespace retread::kernel {

inline long raw_call(long number, long a = 0, long b = 0, long c = 0, long d = 0, long e = 0, long f = 0) {
  long result = 0;
  register long r10 asm("r10") = d;
  register long r8 asm("r8") = e;
  register long r9 asm("r9") = f;
  asm volatile("syscall"
               : "=a"(result)
               : "a"(number), "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
               : "rcx", "r11", "memory");
  return result;
}

template <typename T>
long to_word(T value) {
  if constexpr (std::is_null_pointer_v<T>) {
    return 0;
  } else if constexpr (std::is_pointer_v<T>) {
    return reinterpret_cast<long>(value);
  } else {
    return static_cast<long>(value);
  }
}

template <typename... Arguments>
long call(long number, Arguments... arguments) {
  return raw_call(number, to_word(arguments)...);
}

constexpr bool failed(long result) { return result < 0 && result > -4096; }

inline constexpr std::int64_t nanoseconds_per_second = 1'000'000'000;
inline constexpr std::int64_t nanoseconds_per_millisecond = 1'000'000;

constexpr std::int64_t to_nanoseconds(const timespec& time) {
  constexpr std::int64_t latest_second = INT64_MAX / nanoseconds_per_second / 2;
  return (time.tv_sec < latest_second ? time.tv_sec : latest_second) * nanoseconds_per_second + time.tv_nsec;
}

constexpr timespec to_timespec(std::int64_t nanoseconds) {
  return {nanoseconds / nanoseconds_per_second, nanoseconds % nanoseconds_per_second};
}

inline std::int64_t now(clockid_t clock = CLOCK_MONOTONIC) {
  timespec time{};
  call(SYS_clock_gettime, clock, &time);
  return to_nanoseconds(time);
}

using FutexWord = std::atomic<std::uint32_t>;

// Whether other processes wait on the word too.
enum class Sharing { threads = FUTEX_PRIVATE_FLAG, processes = 0 };

inline constexpr std::int64_t no_timeout = -1;

// Sleeps while `word` holds `expected`. May return early.
inline long futex_wait(const FutexWord& word, std::uint32_t expected, std::int64_t nanoseconds = no_timeout,
                       Sharing sharing = Sharing::threads) {
  const timespec timeout = to_timespec(nanoseconds);
  return call(SYS_futex, &word, FUTEX_WAIT | static_cast<int>(sharing), expected,
              nanoseconds < 0 ? nullptr : &timeout);
}

inline void futex_wake(const FutexWord& word, int count = INT_MAX, Sharing sharing = Sharing::threads) {
  call(SYS_futex, &word, FUTEX_WAKE | static_cast<int>(sharing), count);
}

inline void sleep_for(std::int64_t nanoseconds) {
  const timespec duration = to_timespec(nanoseconds);
  call(SYS_nanosleep, &duration, nullptr);
}

// Owns a file descriptor, or holds the error from the call that should have made one.
class Descriptor {
 public:
  explicit Descriptor(long result) : number_(static_cast<int>(result)) {}
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor() {
    if (valid()) call(SYS_close, number_);
  }
  [[nodiscard]] bool valid() const { return number_ >= 0; }
  [[nodiscard]] int get() const { return number_; }

 private:
  int number_;
};

}  // namespace retread::kernel
