// Finds the lock orders that can deadlock, in a run that did not.
//
// Taking one lock while holding another is an edge between the two. A cycle of edges deadlocks if as many
// threads stand on it at once, so keeping threads out of any two of its edges at the same time prevents that.
#pragma once

#include <span>
#include <vector>

#include "constraints/rules/region_pair.h"
#include "runtime/base/flat_map.h"

namespace retread {

class LockOrder {
 public:
  struct Acquisition {
    Address lock = 0;
    SiteId site = SiteId::unknown;
  };

  // For a call that was prepared to wait for ever. `held` is outermost first.
  void acquired(std::span<const Acquisition> held, const Acquisition& inner, std::vector<RegionPair>& found);
  void destroyed(Address lock);

 private:
  struct Edge {
    Address to = 0;
    Address gate = 0;  // another lock, held around both
    SiteId outer = SiteId::unknown;
    SiteId inner = SiteId::unknown;

    bool operator==(const Edge&) const = default;
  };

  void close_cycles(Address at, Address start, const Edge& first, std::size_t length,
                    std::vector<RegionPair>& found);

  FlatMap<std::vector<Edge>> edges_;
  std::size_t edge_count_ = 0;
  std::size_t steps_left_ = 0;  // in the present search
};

}  // namespace retread
