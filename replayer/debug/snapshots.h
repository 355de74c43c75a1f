// The stopped copies of a debugged process from which it can run again. They thin out with the distance from
// the newest, and the first is always kept.
#pragma once

#include "replayer/debug/tracee.h"

namespace retread {

class Snapshots {
 public:
  // `memory_limit` is for what they hold beyond the running process's own memory.
  Snapshots(std::unique_ptr<Tracee> first, std::uint64_t memory_limit);

  [[nodiscard]] std::uint64_t first_tick() const { return by_tick_.begin()->first; }
  // The tick of the latest that is not after `tick`, or else of the first.
  [[nodiscard]] std::uint64_t latest_up_to(std::uint64_t tick) const;
  Tracee& at(std::uint64_t tick) { return *by_tick_.at(tick); }

  // `running` stands at a tick.
  void take(Tracee& running);

 private:
  void drop_one(std::uint64_t focus);
  void keep_to_limit(const Tracee& running, std::uint64_t focus);

  std::map<std::uint64_t, std::unique_ptr<Tracee>> by_tick_;
  std::uint64_t memory_limit_;
  // Measuring is slow, but each page that they come to hold alone has cost the running process a fault.
  std::uint64_t most_memory_ = 0;
  std::pair<pid_t, std::uint64_t> counted_faults_{};
};

}  // namespace retread
