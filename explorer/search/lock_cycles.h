// The cycles of locks that a run predicts, each with the very locks that make it.
#pragma once

#include "explorer/search/search.h"

namespace retread::explorer {

struct PredictedCycle {
  LockCycle cycle;
  std::multiset<Place> places;  // at which its threads would wait
};

// Two requests of one thread count too, since in another run they may come from two.
std::vector<PredictedCycle> lock_cycles_in(const Trace& trace);

}  // namespace retread::explorer
