// What the learner and the enforcer send to the `retread` process, as MessageKind::observer.
#pragma once

#include "constraints/traits.h"
#include "runtime/events.h"

namespace retread {

// The learner sends arrays of these.
struct Fact {
  enum class Kind : std::uint8_t { site, predecessor, source, ahead };

  Kind kind = Kind::site;
  bool certain = false;    // ahead
  std::uint16_t size = 0;  // site
  Traits traits = 0;       // site
  std::int64_t value = 0;  // site: its executions; ahead: the distance
  Site site;
  Site other;
};

enum class Outcome : std::uint8_t { stalled, unresolved, observed };

enum class ViolationKind : std::uint8_t {
  lifetx,          // `site` would have come inside the LifeTx that made the access `other`
  predecessor,     // `other` is not in the PSet of `site`
  premature,       // `site` came before the access that it always followed
  too_hot,         // `site` was switched off because it runs too often
  too_slow,        // `site` was switched off because others waited for it too often or too long
  protection_off,  // the enforcer ran out of a resource
};

// The enforcer sends one of these at a time. Sites are those of the plan.
struct Violation {
  ViolationKind kind = ViolationKind::lifetx;
  Outcome outcome = Outcome::stalled;
  SiteId site = SiteId::unknown;
  SiteId other = SiteId::unknown;
  SiteId stalled_at = SiteId::unknown;  // `site`, or an earlier one that looked ahead
  ThreadId thread = ThreadId::none;
  ThreadId other_thread = ThreadId::none;
  // Both since the last message about this violation.
  std::uint64_t count = 1;
  std::int64_t nanoseconds = 0;
};

}  // namespace retread
