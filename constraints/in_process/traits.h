// What training can find out about a single site.
#pragma once

#include "events/ids.h"

namespace retread {

// Each trait says "this happened at least once", so the traits of several runs combine by union.
enum Trait : std::uint32_t {
  trait_reads = 1U << 0U,
  trait_writes = 1U << 1U,
  trait_call = 1U << 2U,  // of a wrapped function, whose site is the last byte of the call instruction
  trait_lock = 1U << 3U,  // acquires a lock
  // Touched a location that two threads used, one writing, in an order not fixed by creation or join alone.
  trait_shared = 1U << 4U,
  trait_racy = 1U << 5U,      // ... in an order not fixed by any synchronisation
  trait_bulk = 1U << 6U,      // runs many times between two synchronisation calls
  trait_first = 1U << 7U,     // read a location that nobody had written, or wrote an untouched one
  trait_leads = 1U << 8U,     // ran with no conflicting access by another thread before it
  trait_cutpoint = 1U << 9U,  // a LifeTx ends here
  trait_atomic = 1U << 10U,   // a locked instruction
  trait_frees = 1U << 11U,    // a call that frees memory or destroys a lock
  // Only files of version 2 have the rest; see file/migration.h.
  trait_continues = 1U << 12U,
  trait_yieldpoint = 1U << 13U,
  trait_wrapper = 1U << 14U,
  trait_collides = 1U << 15U,
};
using Traits = std::uint32_t;

// Whether it shares data in a way that is worth following: a compressor's inner loops do not.
constexpr bool deserves_probe(Traits traits) {
  const bool too_hot = (traits & trait_bulk) != 0 && (traits & (trait_racy | trait_call)) == 0;
  return (traits & trait_shared) != 0 && !too_hot;
}

// Locations are told apart to this many bytes.
inline constexpr std::size_t word_size = 4;
// Only the start of a longer access (memcpy, free) is tracked.
inline constexpr std::size_t longest_tracked_access = 512;

}  // namespace retread
