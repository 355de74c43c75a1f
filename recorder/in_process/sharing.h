// Finds out whether recorded processes share memory, so that a replay keeps them in step, and tells which
// addresses need clocks that all processes see.
#pragma once

#include "runtime/areas.h"

namespace retread::sharing {

// These are told in the order in which the calls took effect.
void note_mapping(const areas::Area& area);
void note_fork();
// Returns whether any process has had a view of the file.
bool note_write(std::uint64_t file);

// Changes with each new view of a file in any process, and is zero until the first.
std::uint32_t view_generation();

struct Range {
  std::atomic<Address> begin;
  std::atomic<Address> end;
};

// They only grow, so that all threads agree on the clock of an address that is in use.
inline constinit std::array<Range, 8> ranges{};
inline constinit std::atomic<std::size_t> range_count = 0;

// It errs towards yes, which only orders more.
[[gnu::always_inline]] inline bool covers(Address address) {
  for (std::size_t index = range_count.load(std::memory_order_acquire); index-- != 0;) {
    if (address >= ranges[index].begin && address < ranges[index].end) return true;
  }
  return false;
}

}  // namespace retread::sharing
