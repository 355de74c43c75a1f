// Foresees how long threads would wait for one guard's long stays, from a run that had no guard.
//
// A thread that comes at a random moment finds a stay of length L with a chance of L over the run's length,
// and then waits for half of it. A guard around a compressor's blocks would have its threads take turns,
// whereas one that a rare writer waits at costs next to nothing. Short stays are left to the budget.
#pragma once

#include <map>

#include "constraints/guards/in_process/plan.h"

namespace retread {

class Queueing {
 public:
  // In thousands of steps, as are all lengths here: some tens of microseconds.
  static constexpr std::uint64_t long_stay = 32;

  void add(ThreadId thread, Address key, Role role, std::uint64_t length) {
    Use& use = uses_[key][{thread, role == Role::exclusive}];
    ++use.arrivals;
    if (length >= long_stay) use.squares += static_cast<double>(length * length);
  }

  // The waiting as a share of the run's work, up to 100.
  [[nodiscard]] std::uint32_t percent_of(std::uint64_t work) const {
    double waiting = 0;
    for (const auto& [key, uses] : uses_) {
      for (const auto& [holder, held] : uses) {
        if (held.squares == 0) continue;
        for (const auto& [comer, coming] : uses) {
          if (comer.first != holder.first && (comer.second || holder.second))
            waiting += coming.arrivals * held.squares / 2 / static_cast<double>(work);
        }
      }
    }
    return waiting == 0
               ? 0
               : static_cast<std::uint32_t>(std::min(100 * waiting / static_cast<double>(work), 100.0));
  }

 private:
  struct Use {
    double arrivals = 0;
    double squares = 0;  // of the long stays' lengths
  };

  std::map<Address, std::map<std::pair<ThreadId, bool>, Use>> uses_;  // by key, thread and being exclusive
};

}  // namespace retread
