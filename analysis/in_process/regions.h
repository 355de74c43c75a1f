// Checks that the regions into which threads are cut could have run one after another.
//
// This is AtomTracker-D: the conflict graph, for cycles through two threads. What a region touched outlives
// it in the shadow, so the cycle may close after one of the two has ended. Where regions begin is up to the
// caller.
#pragma once

#include <optional>

#include "analysis/in_process/host.h"
#include "events/conflict_graph.h"
#include "events/shadow.h"

namespace retread::analysis {

class Regions {
 public:
  // The thread's access `first` came before another's `then`, and that one's `before` came before `last`.
  struct Cycle {
    Witness first, then, before, last;
    std::uint64_t first_at;  // in the thread's `accesses`

    // In that order, and each access once.
    [[nodiscard]] std::vector<Witness> witnesses() const;
  };

  // The thread's next access belongs to a new region.
  void cut(ThreadId thread) { graph_.begin(thread, graph_.start_of(thread) + 1); }

  // Returns a cycle that the access would close, if there is one.
  std::optional<Cycle> check(const ThreadState& thread, const Access& access);
  void add(const ThreadState& thread, const Access& access);

  void forget(Address start, std::size_t size) { shadow_.forget(start, size); }

 private:
  // A thread's latest read or write of some bytes.
  struct Touch {
    Footprint footprint;
    std::uint64_t region;
    std::uint64_t at;
  };
  struct Conflict {
    Witness first, then;
    std::uint64_t first_at = 0;
  };

  template <typename Visitor>
  void for_each_conflict(const ThreadState& thread, const Access& access, const Visitor& visit);

  ConflictGraph<Conflict> graph_;  // its times are the numbers of regions
  Shadow<std::vector<Touch>> shadow_;
};

}  // namespace retread::analysis
