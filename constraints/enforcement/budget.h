// An allowance of stall time that refills at a fixed share of the time that passes, so that a service can
// afford a rare stall for ever, but not a frequent one for long.
//
// Its whole state is the time at which everything spent will have been earned back.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

namespace retread {

struct Budget {
  static constexpr std::int64_t time_to_earn_one = 20;

  std::atomic<std::int64_t>& debt_until;
  std::int64_t capacity;

  [[nodiscard]] std::int64_t left(std::int64_t now) const {
    return std::max<std::int64_t>(0,
                                  capacity - std::max<std::int64_t>(0, debt_until - now) / time_to_earn_one);
  }

  void spend(std::int64_t amount, std::int64_t now) const {
    std::int64_t until = debt_until.load();
    // An overdraft is forgiven, or one bad minute would cost the next hour's protection.
    const std::int64_t latest = now + capacity * time_to_earn_one;
    while (!debt_until.compare_exchange_weak(
        until, std::min(std::max(until, now) + amount * time_to_earn_one, latest))) {
    }
  }
};

}  // namespace retread
