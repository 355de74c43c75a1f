// Time as a serial run sees it.
//
// A virtual clock advances with the program's steps, and jumps when there is nothing to do. Sleeps then cost
// nothing, a seed fixes the schedule, and the slowness of dense probes makes no time limit expire.
#pragma once

#include <array>
#include <cstdint>
#include <ctime>

namespace retread {

class SerialClock {
 public:
  explicit SerialClock(bool is_virtual);

  [[nodiscard]] bool is_virtual() const { return virtual_; }
  // On the scale of CLOCK_MONOTONIC, in nanoseconds.
  [[nodiscard]] std::int64_t now() const;
  // Of a virtual clock, since its start.
  [[nodiscard]] std::int64_t elapsed() const { return elapsed_; }
  // What the program is told: nanoseconds, or a negated errno value.
  std::int64_t read(clockid_t clock);
  // The value of now() at which `clock` will show `time`.
  std::int64_t deadline_for(clockid_t clock, std::int64_t time) { return now() + (time - read(clock)); }

  // These do nothing to a real clock.
  void advance(std::int64_t nanoseconds) { elapsed_ += nanoseconds; }
  void advance_to(std::int64_t deadline);

 private:
  bool virtual_;
  std::int64_t elapsed_ = 0;
  std::int64_t monotonic_start_;
  std::int64_t realtime_start_;
};

}  // namespace retread
