// Sums up the logs of many runs, by interleaving.
#pragma once

#include <array>
#include <map>
#include <numeric>

#include "constraints/log/log_entry.h"

namespace retread {

struct DigestItem {
  LogEntry example;                       // the one that tells most
  std::array<std::uint64_t, 5> counts{};  // by Outcome
  double stall_ms = 0;
  std::set<std::string> hosts;
  std::size_t runs = 0;
  std::string first_seen;
  std::string last_seen;

  [[nodiscard]] std::uint64_t count(Outcome outcome) const {
    return counts.at(static_cast<std::size_t>(outcome));
  }
  [[nodiscard]] std::uint64_t total() const { return std::reduce(counts.begin(), counts.end()); }
};

// The entries in which the same functions have met, which usually have one cause.
struct DigestGroup {
  std::set<std::string> functions;  // or lines or sites, where there are no symbols
  DigestItem sum;                   // only its counts, stalls and example
  std::vector<std::size_t> ranks;   // of its items, from 1
};

// In the order of their first items. Entries of different kinds stay apart.
std::vector<DigestGroup> group_by_cause(const std::vector<DigestItem>& items);

// Keeps one entry of each interleaving and the totals of each run, so a log need not fit in memory.
class LogDigest {
 public:
  void add(const LogEntry& entry);

  // Ranked: what a stall failed to avoid, then what was only observed, then what was avoided, then the sites
  // that were switched off; within each, by the number of hosts and then of times. The result depends neither
  // on the order of the entries nor on whether some are there twice.
  [[nodiscard]] std::vector<DigestItem> items() const;

 private:
  // The count and the milliseconds of stalls, by Outcome.
  using RunTotals =
      std::array<std::pair<std::uint64_t, double>, std::tuple_size_v<decltype(DigestItem::counts)>>;
  struct Sum {
    DigestItem item;
    std::pair<std::size_t, std::string> example_rank;
    std::map<std::string, RunTotals> runs;
  };

  std::map<std::string, Sum> by_id_;
};

}  // namespace retread
