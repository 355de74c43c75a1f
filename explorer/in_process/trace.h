// How a run is described to the strategies.
#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include "events/sync.h"
#include "explorer/in_process/dice.h"

namespace retread::explorer {

// A hash of a site and the last few calls that led to it. Where std::mutex and std::atomic are not inlined,
// all their uses share a site, but not a place.
enum class Place : std::uint64_t { none = 0 };

// Where a thread takes its mutex back after waiting on a condition variable at `place`. Other places are odd.
constexpr Place resumption_of(Place place) { return Place{static_cast<std::uint64_t>(place) ^ 1U}; }

struct Callers {
  Place place;
  std::array<SiteKey, 6> calls;  // innermost first
};

// Processes are numbered from 0, in the order in which they make their second thread.
struct ThreadName {
  std::uint32_t process = 0;
  ThreadId thread = ThreadId::none;

  auto operator<=>(const ThreadName&) const = default;
};

// What a thread is about to do, or is blocked in.
struct Operation {
  enum class Kind : std::uint8_t {
    start,
    read,
    write,
    atomic,
    sync,
    system_call,  // `address` is its number
    created_thread,
    sleep,
    wait,
    other
  };

  Kind kind = Kind::start;
  SyncOp sync{};
  SiteKey site = SiteKey::none;
  Place place = Place::none;
  Address address = 0;
};

// An event, under names that hold across runs and processes.
struct RunEvent {
  ThreadName thread;
  EventType kind = EventType::read;
  SiteKey site = SiteKey::none;
  // The same number for the same variable, and a new one when its memory is reused. For `create` and `join`,
  // the other thread.
  std::uint64_t location = 0;
  std::uint64_t steps = 0;  // that the thread has taken so far
};

// One side of a dependence.
struct End {
  SiteKey site = SiteKey::none;
  Place place = Place::none;
  Place gate = Place::none;  // where the thread took the outermost of the locks that it holds
};

// Two threads touched one location in this order, one writing, with no creation or join to order them.
struct Dependence {
  End first;
  End then;
};

// Why the next thread had to be chosen.
enum class Occasion : std::uint8_t {
  point,    // the running thread has come to a scheduling point, and may go on
  share,    // it has had its share of time
  spin,     // it seems to wait for another thread, and keeps running meanwhile
  blocked,  // it waits or sleeps
  ended,
};

struct Decision {
  ThreadName from;
  Operation operation;   // of `from`
  std::uint32_t points;  // how many scheduling points `from` has come to
  Occasion occasion;
  ThreadId to;           // zero in a record that the end of the run has cut short
  std::uint32_t chosen;  // option 0 is the default: go on if possible, else take the longest waiting thread
  std::uint32_t options;
  std::uint32_t awake;  // the options from this one on are asleep
};

// A hash of the probes that a thread has passed, in their order.
struct Path {
  ThreadName thread;
  std::uint64_t hash = 0;

  auto operator<=>(const Path&) const = default;
};

}  // namespace retread::explorer
