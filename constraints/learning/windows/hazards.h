// Finds the windows that no two conflicting accesses show.
//
//  - A cycle in the order of locks deadlocks if as many threads stand on it at once. A gate lets one thread
//  at
//    a time from an outer lock to an inner one.
//  - A second read lock waits for a writer that waits for the first.
//  - The child of a fork waits for ever for a lock that another thread held at the time.
//  - A descriptor's second close is harmless, and fails, unless its number has been given out again in
//  between.
#pragma once

#include "constraints/learning/windows/sketch.h"

namespace retread {

class Hazards {
 public:
  // Returns whether the run has shown any new one.
  bool add(const Trace& trace, bool passed);

  [[nodiscard]] std::vector<Sketch> sketches();

 private:
  struct Edge {
    At outer;
    At inner;
  };

  void find_cycles(const Trace& trace, std::span<const At> nested, bool passed);
  void note_cycle(const Trace& trace, const Edge& one, const Edge& other, bool passed);
  void note_second_read_lock(const Trace& trace, At outer, At inner);
  void note_fork(const Trace& trace, At fork);
  void note_second_close(const Trace& trace, At second);

  std::map<std::array<SiteId, 4>, std::optional<Sighting>> cycles_;  // two edges of each
  Sketch rereads_{.origin = ViolationKind::lock_order, .stake = Stake::damage};
  Sketch forks_{.origin = ViolationKind::lock_order, .stake = Stake::misuse, .form = Sketch::Form::gate};
  Sketch closes_{.origin = ViolationKind::descriptor, .stake = Stake::damage, .form = Sketch::Form::gate};
};

}  // namespace retread
