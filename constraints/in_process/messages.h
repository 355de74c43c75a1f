// What the learner and the enforcer send to the `retread` process, as MessageKind::observer.
#pragma once

#include <array>

#include "constraints/guards/in_process/plan.h"
#include "constraints/in_process/traits.h"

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

enum class EventType : std::uint8_t {
  read,
  write,
  update,  // reads and writes
  free,    // of memory or of a lock
  lock,
  read_lock,
  unlock,
  wake,
  wait,   // for another thread or for input
  woken,  // the wait is over
  create,
  join,  // for these two, `address` is the other thread's number
  forked,
  open,  // any call that makes a descriptor
  close,
  failed_close,  // for these two, `address` is the descriptor
  call,          // only on the way: the thread has entered a frame, at `depth`
};

enum EventFlag : std::uint8_t {
  event_atomic = 1U << 0U,
  event_lasts = 1U << 1U,      // another thread can come in while it happens: `++count`, memcpy, getenv
  event_fresh = 1U << 2U,      // the thread has just allocated the memory, and no other has touched it
  event_continues = 1U << 3U,  // a further word of the previous event's instruction
  event_keyless = 1U << 4U,    // a probe at its site would not see its address
  event_static = 1U << 5U,     // in a module's data
  event_in_call = 1U << 6U,    // it happens inside the innermost call, whose last byte is the site
  // A lock that is only tried or is taken back after a wait; a wait or wake on a condition variable.
  event_conditional = 1U << 7U,
};

// What a thread did to one word, in a serial run. Only words that threads share are reported.
struct TraceEvent {
  Fact::Kind tag = Fact::Kind::event;
  EventType type = EventType::read;
  std::uint8_t flags = 0;
  std::uint8_t depth = 0;  // of calls
  ThreadId thread = ThreadId::none;
  SiteId site = SiteId::unknown;
  std::uint32_t cell = 0;  // numbers the word, afresh for each allocation; zero for none
  std::uint32_t work = 0;  // its thread's steps so far, in thousands
  Address address = 0;     // as a probe at the site sees it: where the access begins
  Address value = 0;       // what an 8-byte read has found, if that is known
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
