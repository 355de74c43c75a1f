// Reduces a failing schedule to the switches that matter.
//
// A switch is *forced* if the default schedule would not have made it. The run is cut into turns, and ever
// smaller groups of turns are left out, as in delta debugging. A thread that loses a turn catches up in its
// next one, or after the last. Of the runs that still fail, the one with the fewest forced switches wins.
#pragma once

#include <functional>

#include "explorer/search/search.h"

namespace retread::explorer {

inline bool is_forced(const Decision& decision) { return decision.chosen != 0; }

// The turns up to the one that the last forced switch begins. Following them repeats the run.
std::vector<Turn> turns_of(const Trace& trace);

struct Trials {
  // Runs the program. Nothing unless it fails as before.
  std::function<std::optional<Trace>(const std::vector<Turn>&)> run;
  // The latest run is the simplest so far.
  std::function<void()> keep;
  std::function<bool()> may_go_on;
};

void reduce(const Trace& failing, const Trials& trials);

}  // namespace retread::explorer
