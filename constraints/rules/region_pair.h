// A rule, as the learner finds it.
#pragma once

#include "constraints/messages.h"

namespace retread {

struct RegionPair {
  ViolationKind origin = ViolationKind::lock_order;
  std::array<SiteId, 2> from{};
  std::array<SiteId, 2> to{};

  bool operator==(const RegionPair&) const = default;
};

}  // namespace retread
