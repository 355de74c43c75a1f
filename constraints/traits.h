// What training can find out about a single site.
#pragma once

#include <cstddef>
#include <cstdint>

namespace retread {

// A site's index in a learner's table or in a plan.
enum class SiteId : std::uint32_t { unknown = 0 };

constexpr std::uint32_t number_of(SiteId site) { return static_cast<std::uint32_t>(site); }

// Each learned trait says "this happened at least once", so the traits of several runs combine by union.
enum Trait : std::uint32_t {
  trait_reads = 1U << 0U,
  trait_writes = 1U << 1U,
  trait_call = 1U << 2U,  // of a wrapped function, whose site is the last byte of the call instruction
  trait_lock = 1U << 3U,  // acquires a lock
  // Touched a location that two threads used, one writing, in an order not fixed by creation or join alone.
  trait_shared = 1U << 4U,
  trait_racy = 1U << 5U,         // ... in an order not fixed by any synchronisation
  trait_bulk = 1U << 6U,         // runs many times between two synchronisation calls
  trait_first = 1U << 7U,        // read a location that nobody had written, or wrote an untouched one
  trait_leads = 1U << 8U,        // ran with no conflicting access by another thread before it
  trait_continues = 1U << 9U,    // its LifeTx went on to another shared access
  trait_cutpoint = 1U << 10U,    // a LifeTx ends here
  trait_yieldpoint = 1U << 11U,  // a LifeTx that loops may end here, if another thread is waiting
  trait_wrapper = 1U << 12U,     // a call inside a function that locks or unlocks for its caller
  trait_atomic = 1U << 13U,      // a locked instruction
  trait_frees = 1U << 14U,       // a call that frees memory or destroys a lock
  trait_collides =
      1U << 15U,  // touched a location that two threads wrote in no fixed order, and not atomically

  // The rest is decided when a plan is made.
  trait_probed = 1U << 16U,
  trait_keeps_pset = 1U << 17U,  // all its predecessors are probed
  trait_blind = 1U << 18U,       // an unprobed site may follow it, so it may only seem to be the last access
  trait_dropped = 1U << 19U,     // shared, but too hot for the budget
  trait_ruled = 1U << 20U,       // named by a rule or a provocation
  trait_once = 1U << 21U,        // no training run had it twice
  trait_frequent = 1U << 22U,    // some training run had it dozens of times
  // A read whose LifeTx writes the same location in a later critical section, or the unlock between the two.
  trait_mid_update = 1U << 23U,
  trait_recurs = 1U << 24U,  // some training run had it more than a dozen times
};

using Traits = std::uint32_t;

constexpr bool deserves_probe(Traits traits) {
  const bool too_hot = (traits & trait_bulk) != 0 && (traits & (trait_racy | trait_call)) == 0;
  return (traits & trait_shared) != 0 && !too_hot;
}

// Locations are told apart to this many bytes.
inline constexpr std::size_t word_size = 4;
// Only the start of a longer access (memcpy, free) is tracked.
inline constexpr std::size_t longest_tracked_access = 512;

// What a probe costs, in marks. The simplest access is the unit in which budgets are reckoned.
inline constexpr std::uint32_t marks_per_access = 8;

constexpr std::uint32_t weight_of_access(std::size_t size, std::size_t foreseen_accesses) {
  const std::size_t words = (size < longest_tracked_access ? size : longest_tracked_access) / word_size;
  return static_cast<std::uint32_t>(marks_per_access + (words > 2 ? words - 2 : 0) * 2 +
                                    foreseen_accesses * marks_per_access);
}

}  // namespace retread
