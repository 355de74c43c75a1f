// For each thread, the time up to which its events are known to have happened before some point.
#pragma once

#include <algorithm>
#include <vector>

#include "events/ids.h"

namespace retread {

class VectorClock {
 public:
  [[nodiscard]] bool covers(ThreadId thread, std::uint64_t time) const {
    return number_of(thread) < times_.size() && times_[number_of(thread)] >= time;
  }

  // Takes in everything that `thread`, whose clock is `other`, has done or seen by `now`.
  void learn_from(const VectorClock& other, ThreadId thread, std::uint64_t now) {
    join(other);
    if (times_.size() <= number_of(thread)) times_.resize(number_of(thread) + 1);
    times_[number_of(thread)] = now;
  }

  void join(const VectorClock& other) {
    if (times_.size() < other.times_.size()) times_.resize(other.times_.size());
    for (std::size_t index = 0; index < other.times_.size(); ++index) {
      times_[index] = std::max(times_[index], other.times_[index]);
    }
  }

 private:
  std::vector<std::uint64_t> times_;
};

}  // namespace retread
