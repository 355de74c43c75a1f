// What the learner and the enforcer send to the `retread` process, as MessageKind::observer.
#pragma once

#include <algorithm>
#include <array>

#include "constraints/guards/in_process/plan.h"
#include "constraints/in_process/traits.h"
#include "events/event.h"

namespace retread {

// Each of the learner's messages is an array of one of the next three types, and its first byte says which.
struct Fact {
  enum class Kind : std::uint8_t { site, predecessor, source, rate, name, event };

  Kind kind = Kind::site;
  std::uint16_t size = 0;  // site
  Traits traits = 0;       // site
  std::int64_t value = 0;  // site: its executions; rate: executions a second
  Site site;
  Site other;  // site: the static variable that it touched first, if any
};

// Comes before the first event at the site.
struct SiteName {
  Fact::Kind tag = Fact::Kind::name;
  SiteId id = SiteId::unknown;
  Site site;
};

// Only those on words that threads share are sent.
struct TracedEvent {
  Fact::Kind tag = Fact::Kind::event;
  std::uint32_t process = 0;  // in a replay, as the recording numbers it
  Event event;
};

// For the trace of all processes together; see runtime/base/relay.h. Memory goes by its common names.
struct RelayedEvent {
  std::uint32_t process = 0;
  Event event;
  Site site;
};

// State inside libc has addresses below this.
inline constexpr Address end_of_hidden_state = page_size;

// What the learner is told, in the session's attachment.
struct Briefing {
  struct KnownSite {
    Site site;
    Traits traits;
  };

  // If `delayed_thread` is given, it sleeps when it first comes to `delayed_site`, or without one, at once.
  ThreadId delayed_thread = ThreadId::none;
  Site delayed_site{};
  // KnownSites follow, sorted.
};

enum class ViolationKind : std::uint8_t {
  lifetx,          // a thread would have come into another's window
  predecessor,     // only in logs of earlier releases
  premature,       // a thread came before the access that it always followed
  too_hot,         // the budget has dropped a guard that is taken too often
  too_slow,        // ... or that is waited for too often or too long
  protection_off,  // the enforcer ran out of a resource
  // These three come from rollback, and have no site.
  crash,
  deadlock,
  log_full,
  // As `lifetx`, for guards of other origins.
  hot_fix,
  lock_order,
  descriptor,
  // These two come from rollback as well.
  requested,
  checkpoint_failed,
  withdrawn,  // a guard that healing had added has done harm
};

// The enforcer sends one for the first time of each region and outcome, and counts in the plan.
struct Violation {
  ViolationKind kind = ViolationKind::lifetx;  // with a region, it follows from the guard
  Outcome outcome = Outcome::stalled;
  RegionId region = RegionId::none;
  RegionId other_region = RegionId::none;
  ThreadId thread = ThreadId::none;
  ThreadId other_thread = ThreadId::none;
  std::uint64_t count = 1;
  std::int64_t nanoseconds = 0;
};

// Its size tells it from the learner's messages.
static_assert(sizeof(Violation) < std::min({sizeof(Fact), sizeof(SiteName), sizeof(TracedEvent)}));

// The top of a thread's stack, in several pieces, just before that thread's Violation.
struct StackPiece {
  ThreadId thread = ThreadId::none;
  std::int32_t founder = 0;  // the process that announced the modules; another if this one was forked
  Caller frame;              // `pc` is that of an instruction in the frame, not a return address
  std::uint32_t offset = 0;  // from the stack pointer
  std::uint32_t size = 0;
  std::array<std::byte, 1920> bytes{};
};

}  // namespace retread
