// What the learner and the enforcer send to the `retread` process, as MessageKind::observer.
#pragma once

#include "constraints/traits.h"
#include "runtime/events.h"

namespace retread {

// Each of the learner's messages is an array of one of the next three types, and its first byte says which.
struct Fact {
  enum class Kind : std::uint8_t { site, predecessor, source, ahead, rate, rule, step };

  Kind kind = Kind::site;
  bool certain = false;    // ahead
  std::uint16_t size = 0;  // site
  Traits traits = 0;       // site
  std::int64_t value = 0;  // site: its executions; ahead: the distance; rate: executions a second
  Site site;
  Site other;  // site: the static variable that it touched first, if any
};

enum class Outcome : std::uint8_t { stalled, unresolved, observed, rolled_back };

enum class ViolationKind : std::uint8_t {
  lifetx,          // `site` would have come inside the LifeTx that made the access `other`
  predecessor,     // `other` is not in the PSet of `site`
  premature,       // `site` came before the access that it always followed
  too_hot,         // `site` was switched off because it runs too often
  too_slow,        // `site` was switched off because others waited for it too often or too long
  protection_off,  // the enforcer ran out of a resource
  // These three come from rollback, and have no site.
  crash,
  deadlock,
  log_full,
  // `site` would have broken a rule of one of these origins.
  hot_fix,
  lock_order,
  descriptor,
  // These two come from rollback as well.
  requested,
  checkpoint_failed,
};

enum class RuleKind : std::uint8_t {
  exclusion,  // two threads are never in the two regions at once
  nesting,    // the same, for regions that also end when the lock that began them is released
  order,      // the second region begins only after the end of the first
};

// Two regions of code that training has shown must be kept apart.
struct LearnedRule {
  Fact::Kind tag = Fact::Kind::rule;
  ViolationKind origin = ViolationKind::lock_order;
  std::array<Site, 2> from;
  std::array<Site, 2> to;
};

// One event of a traced run.
struct TraceStep {
  // For the last two, `address` is the other thread's number.
  enum class Kind : std::uint8_t { read, write, free, wants_lock, lock, unlock, wake, wait, create, join };

  Fact::Kind tag = Fact::Kind::step;
  Kind kind = Kind::read;
  std::uint16_t size = 0;
  ThreadId thread = ThreadId::none;
  Address address = 0;
  Traits traits = 0;  // of the site
  // Not zero if the access is made by a call, and so lasts until the instruction that far on.
  std::uint8_t call_size = 0;
  Site site{};
  Site variable{};  // where `address` is, if in a module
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

// The top of a thread's stack, in several pieces, just before that thread's Violation.
struct StackPiece {
  ThreadId thread = ThreadId::none;
  std::int32_t founder = 0;  // the process that announced the modules; another if this one was forked
  Address runtime_base = 0;
  Caller frame;  // `pc` is that of an instruction in the frame, not a return address
  Address rbx = 0;
  std::uint32_t offset = 0;  // from the stack pointer
  std::uint32_t size = 0;
  std::array<std::byte, 1920> bytes{};
};

}  // namespace retread
