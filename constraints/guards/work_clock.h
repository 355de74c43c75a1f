// How long a program has worked: the processor time of its processes, or the time that has passed if that is
// more.
#pragma once

#include <chrono>
#include <ctime>
#include <map>

#include "runtime/base/kernel.h"

namespace retread {

class WorkClock {
 public:
  void add(pid_t process) {
    if (clockid_t clock = 0; clock_getcpuclockid(process, &clock) == 0) readings_.try_emplace(clock);
  }

  // Since the last call.
  std::chrono::nanoseconds take() {
    std::int64_t used = 0;
    for (auto entry = readings_.begin(); entry != readings_.end();) {
      timespec time{};
      const bool is_alive = clock_gettime(entry->first, &time) == 0;
      if (is_alive)
        used += kernel::to_nanoseconds(time) - std::exchange(entry->second, kernel::to_nanoseconds(time));
      entry = is_alive ? std::next(entry) : readings_.erase(entry);
    }
    const auto now = std::chrono::steady_clock::now();
    return std::max<std::chrono::nanoseconds>(now - std::exchange(last_, now),
                                              std::chrono::nanoseconds(used));
  }

 private:
  std::map<clockid_t, std::int64_t> readings_;
  std::chrono::steady_clock::time_point last_ = std::chrono::steady_clock::now();
};

}  // namespace retread
