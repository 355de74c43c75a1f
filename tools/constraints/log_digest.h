// Sums up the logs of many runs, by interleaving.
#pragma once

#include <array>
#include <span>

#include "constraints/file/log_entry.h"

namespace retread {

struct DigestItem {
  LogEntry example;                       // the one that tells most
  std::array<std::uint64_t, 4> counts{};  // by Outcome
  double stall_ms = 0;
  std::set<std::string> hosts;
  std::size_t runs = 0;
  std::string first_seen;
  std::string last_seen;

  [[nodiscard]] std::uint64_t count(Outcome outcome) const {
    return counts.at(static_cast<std::size_t>(outcome));
  }
  [[nodiscard]] std::uint64_t total() const { return counts[0] + counts[1] + counts[2] + counts[3]; }
};

// Ranked: what a stall failed to avoid, then what was only observed, then what was avoided, then the sites
// that were switched off; within each, by the number of hosts and then of times. The result depends neither
// on the order of the entries nor on whether some are there twice.
std::vector<DigestItem> digest_of(std::span<const LogEntry> entries);

}  // namespace retread
