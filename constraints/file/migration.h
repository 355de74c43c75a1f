// Makes guards of what files of versions 1 and 2 hold.
//
// Those have no windows, and the program may not be at hand, so the guards are coarser than learned ones. A
// rule becomes a guard as it is. Sites that share data get one guard, which a thread holds from its first
// such site to the end of its LifeTx. A site that never ran first waits until one of the sites that it has
// followed has run.
#pragma once

#include <vector>

#include "constraints/file/constraints.h"

namespace retread {

struct OldSite {
  std::set<Site> ahead;  // later accesses of its LifeTx
  std::set<Site> twins;
  bool is_allowed = false;  // to come into some LifeTx
};

struct OldRule {
  struct Side {
    Site from;               // entered before this
    std::optional<Site> to;  // left after this; otherwise when the thread ends
    Site access;
  };

  ViolationKind origin = ViolationKind::hot_fix;
  bool is_order = false;
  std::array<Side, 2> sides{};
  // For an order on each object: the address used at the end of the first side, less that at the start of the
  // second.
  std::optional<std::int64_t> distance{};
  std::chrono::milliseconds stall_limit{};
};

struct OldConstraints {
  std::map<Site, OldSite> sites;
  std::vector<OldRule> rules;
};

void migrate(const OldConstraints& old, Constraints& constraints);

}  // namespace retread
