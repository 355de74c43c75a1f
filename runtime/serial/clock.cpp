#include "runtime/serial/clock.h"

#include <algorithm>

#include "runtime/vdso.h"

namespace retread {

SerialClock::SerialClock(bool is_virtual)
    : virtual_(is_virtual),
      monotonic_start_(read_real_clock(CLOCK_MONOTONIC)),
      realtime_start_(read_real_clock(CLOCK_REALTIME)) {}

std::int64_t SerialClock::now() const {
  return virtual_ ? monotonic_start_ + elapsed_ : read_real_clock(CLOCK_MONOTONIC);
}

std::int64_t SerialClock::read(clockid_t clock) {
  if (!virtual_) return read_real_clock(clock);
  switch (clock) {
    case CLOCK_REALTIME:
    case CLOCK_REALTIME_COARSE:
      return realtime_start_ + elapsed_;
    case CLOCK_MONOTONIC:
    case CLOCK_MONOTONIC_COARSE:
    case CLOCK_MONOTONIC_RAW:
    case CLOCK_BOOTTIME:
      return now();
    default:
      return read_real_clock(clock);
  }
}

void SerialClock::advance_to(std::int64_t deadline) {
  if (virtual_) elapsed_ = std::max(elapsed_, deadline - monotonic_start_);
}

}  // namespace retread
