// What has happened in one run of protect, in Prometheus's text format.
#pragma once

#include <chrono>

#include "constraints/guards/protection.h"

namespace retread {

struct Counters {
  struct Sum {
    std::uint64_t count = 0;
    std::int64_t nanoseconds = 0;
  };

  std::map<std::pair<ViolationKind, Outcome>, Sum> violations;
  std::uint64_t reloads = 0;
  std::uint64_t failed_reloads = 0;
  std::uint64_t lost_messages = 0;
  std::uint64_t checkpoints = 0;
  std::uint64_t failed_checkpoints = 0;
  std::uint64_t healed = 0;
  bool can_roll_back = false;
  std::chrono::nanoseconds paused{};  // for checkpoints
  std::chrono::nanoseconds frozen{};  // for rollbacks

  void add(const Violation& violation);
  [[nodiscard]] std::uint64_t count(Outcome outcome) const;
  // Every series has the label `constraints`, so that the files of several services can lie side by side.
  [[nodiscard]] std::string to_prometheus(const std::string& constraints_file, const Protection& protection,
                                          const Census& census) const;
};

// "on", "observe" and "off", in the order of Enforcement.
inline constexpr auto enforcement_names = std::to_array<std::string_view>({"on", "observe", "off"});

}  // namespace retread
