// Finds the functions that lock or unlock on behalf of their callers.
//
// Unoptimised C++ takes every std::mutex at one call of pthread_mutex_lock, and many C programs have a lock()
// of their own. Such a function returns with a lock that it took, or releases one that it did not take. So
// when a lock is released, the frames that its two call stacks do not have in common are wrappers.
#pragma once

#include <span>
#include <vector>

#include "constraints/lifetx/segments.h"

namespace retread {

// The calls that led to a synchronisation function, outermost first.
using CallStack = std::vector<Segment>;

inline CallStack call_stack_of(const Segments& segments) {
  CallStack calls;
  for (const Segment& segment : segments.all()) {
    if (!segment.is_loop) calls.push_back(segment);
  }
  return calls;
}

// Gives trait_wrapper to each call made inside a wrapper.
inline void mark_wrappers(const CallStack& locked, const CallStack& unlocked, SiteTable& sites) {
  const auto [lock, unlock] =
      std::ranges::mismatch(locked, unlocked, {}, &Segment::entered, &Segment::entered);
  // The first call that differs is made by the function that owns the critical section.
  for (const auto calls : {std::span(lock, locked.end()), std::span(unlock, unlocked.end())}) {
    for (std::size_t index = 1; index < calls.size(); ++index)
      sites[calls[index].site].traits |= trait_wrapper;
  }
}

}  // namespace retread
