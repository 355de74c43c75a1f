// Finds the orders that every passing run has kept although nothing made it: a word is written once before
// others use it, or freed after they have done. These are the members of PSets that could also have come the
// other way.
#pragma once

#include "constraints/learning/windows/sketch.h"

namespace retread {

class Orders {
 public:
  // Of a run that has passed. Returns whether it has shown any new one.
  bool add(const Trace& trace);

  // Those that all the `passed` runs have kept.
  [[nodiscard]] std::vector<Sketch> sketches(std::span<const Trace> passed,
                                             std::span<const Trace> failed) const;

 private:
  enum class Kind : std::uint8_t {
    once,      // the first site uses each word once, and the second comes after it
    teardown,  // the second frees what the first uses, after its thread's last event
    exit,      // the same, and nothing waits for that thread before the process ends
  };

  static void add_to(Sketch& sketch, Kind kind, std::pair<SiteId, SiteId> sites, bool has_many_objects);
  using Pair = std::tuple<Kind, SiteId, SiteId>;

  std::set<Pair> pairs_;
};

// The first event at `second` whose word had not been used at `first` by then. Zero if there is none.
At overtaking(const Trace& trace, SiteId first, SiteId second);

// Where each thread could have been delayed shortly before the end: at its last accesses, or the locks around
// them.
std::vector<std::pair<ThreadId, SiteId>> last_steps(const Trace& trace);

}  // namespace retread
