// Checks that the regions into which threads are cut could have run one after another.
//
// This is AtomTracker-D. An open region notes, for each other thread, the first of that thread's regions that
// a conflict has put after it. A conflict that puts it after that region, or after a later one, contradicts
// the first. What a region touched outlives it in the shadow, so the contradiction may come after one of the
// two has ended. Where regions begin is up to the caller.
#pragma once

#include <optional>

#include "analysis/in_process/host.h"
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
  void cut(ThreadId thread);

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
  struct Successor {
    std::uint64_t region;
    Witness first, then;
    std::uint64_t first_at;
  };
  struct Open {
    std::uint64_t region = 0;
    std::vector<Successor> successors;  // at most one for each thread
  };

  Open& open_region(ThreadId thread);
  template <typename Visitor>
  void for_each_conflict(const ThreadState& thread, const Access& access, const Visitor& visit);

  std::vector<Open> open_;  // by thread
  Shadow<std::vector<Touch>> shadow_;
};

}  // namespace retread::analysis
