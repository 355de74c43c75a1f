// Sets of sites, each named by one number, so that every word can afford to remember who touched it.
// Zero is the empty set.
#pragma once

#include <vector>

#include "constraints/in_process/traits.h"
#include "events/base/flat_map.h"

namespace retread {

class SiteSets {
 public:
  // `set` itself when it is full, or when there are too many sets.
  std::uint32_t with(std::uint32_t set, SiteId site) {
    const Node node = nodes_[set];
    if (node.site == site || node.size == largest_set) return set;
    const std::uint64_t key = std::uint64_t{set} << 32U | number_of(site);
    if (const std::uint32_t* known = unions_.find(key)) return *known;
    bool present = false;
    for_each(set, [&](SiteId member) { present |= member == site; });
    if (nodes_.size() == most_sets) return set;
    if (!present) nodes_.push_back({set, site, node.size + 1});
    return unions_[key] = present ? set : static_cast<std::uint32_t>(nodes_.size() - 1);
  }

  template <typename Visit>
  void for_each(std::uint32_t set, Visit visit) const {
    for (; set != 0; set = nodes_[set].rest) visit(nodes_[set].site);
  }

 private:
  static constexpr std::uint32_t largest_set = 32;
  static constexpr std::size_t most_sets = std::size_t{1} << 20U;

  struct Node {
    std::uint32_t rest = 0;
    SiteId site = SiteId::unknown;
    std::uint32_t size = 0;
  };

  std::vector<Node> nodes_ = std::vector<Node>(1);
  FlatMap<std::uint32_t> unions_;
};

}  // namespace retread
