#include "constraints/rules/lock_order.h"

#include "constraints/learning/site_table.h"

namespace retread {
namespace {

constexpr std::size_t longest_cycle = 8;
constexpr std::size_t most_edges = 100'000;
constexpr std::size_t most_edges_of_a_lock = 64;
constexpr std::size_t steps_per_search = 1024;

}  // namespace

void LockOrder::acquired(std::span<const Acquisition> held, const Acquisition& inner,
                         std::vector<RegionPair>& found) {
  for (const Acquisition& outer : held) {
    if (outer.lock == inner.lock || outer.site == SiteId::unknown || inner.site == SiteId::unknown) continue;
    const Edge edge{inner.lock, outer.lock == held.front().lock ? 0 : held.front().lock, outer.site,
                    inner.site};
    if (edge_count_ == most_edges) return;
    std::vector<Edge>& known = edges_[outer.lock];
    if (known.size() == most_edges_of_a_lock || std::ranges::find(known, edge) != known.end()) continue;
    known.push_back(edge);
    ++edge_count_;
    steps_left_ = steps_per_search;
    close_cycles(inner.lock, outer.lock, edge, 2, found);
  }
}

void LockOrder::close_cycles(Address at, Address start, const Edge& first, std::size_t length,
                             std::vector<RegionPair>& found) {
  const std::vector<Edge>* edges = edges_.find(at);
  if (edges == nullptr) return;
  for (const Edge& edge : *edges) {
    if (steps_left_ == 0) return;
    --steps_left_;
    // A lock around both already keeps them apart.
    if (edge.gate != 0 && edge.gate == first.gate) continue;
    if (edge.to == start) {
      add_once(found, {ViolationKind::lock_order, {first.outer, edge.outer}, {first.inner, edge.inner}});
    } else if (length < longest_cycle && edge.to != first.to) {
      close_cycles(edge.to, start, first, length + 1, found);
    }
  }
}

void LockOrder::destroyed(Address lock) {
  if (std::vector<Edge>* edges = edges_.find(lock)) edges->clear();
}

}  // namespace retread
