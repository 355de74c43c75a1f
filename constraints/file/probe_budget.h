// Chooses the sites that protect can afford to probe, from how often training saw them run.
#pragma once

#include "constraints/file/constraints.h"

namespace retread {

// The share of the program's processor time that protection may take.
struct Overhead {
  static constexpr double unlimited = 1e6;

  double percent = 5;

  [[nodiscard]] std::int64_t probes_per_second() const;
  [[nodiscard]] std::uint32_t violations_of_a_bug() const { return static_cast<std::uint32_t>(3 * percent); }
};

// How many later accesses a site looks ahead to, at most.
inline constexpr std::size_t most_foreseen = 8;

struct ProbeChoice {
  std::set<Site> accesses;  // calls included
  std::set<Site> marks;
  double estimated_percent = 0;
};

// Takes the rarest sites first, since each protects as much as a frequent one, and prefers those that race.
// If `only` is given, nothing else is taken.
ProbeChoice choose_probes(const Constraints& constraints, Overhead overhead,
                          const ProbeChoice* only = nullptr);

}  // namespace retread
