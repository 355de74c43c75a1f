// Recognises an access that its thread has made before in the same epoch, which is most accesses.
//
// This is a cache, much denser than a detector's shadow and small enough to inline into a probe's hook. A
// miss is always safe.
#pragma once

#include "analysis/shadow.h"
#include "analysis/trace.h"
#include "runtime/base/check.h"
#include "runtime/base/private_memory.h"

namespace retread::analysis {

class RepeatFilter {
 public:
  RepeatFilter() : lines_(static_cast<Line*>(private_memory::map(table_size))) {
    RETREAD_CHECK(lines_ != nullptr);
  }
  RepeatFilter(const RepeatFilter&) = delete;
  RepeatFilter& operator=(const RepeatFilter&) = delete;
  ~RepeatFilter() { private_memory::unmap(lines_, table_size); }

  // An earlier write stands for a read too. `access` has a size() from 1 to 64 and tells whether it writes();
  // both are asked as late as can be, because a hook must save every register that it needs at once.
  template <typename Lazy>
  [[nodiscard, gnu::always_inline]] bool has_seen(const Epoch& epoch, Address address,
                                                  const Lazy& access) const {
    const Line* line = &line_of(address);
    asm("" : "+r"(line));  // or its parts stay in registers of their own
    if (line->start != address - address % line_bytes || line->epoch != epoch) [[unlikely]] {
      return false;
    }
    // The shift brings in zeroes, so an access that runs on into the next line is never seen.
    const ByteMask seen = line->seen[access.writes() ? 1 : 0] >> (address % line_bytes);
    return ~seen << (-static_cast<unsigned>(access.size()) % line_bytes) == 0;
  }

  void add(Epoch epoch, Address address, std::size_t size, bool writes) {
    if (size == 0 || size > line_bytes - address % line_bytes) return;
    in_use_[address / chunk_bytes % chunk_count] = true;
    Line& line = line_of(address);
    const Address start = address - address % line_bytes;
    if (line.start != start || line.epoch != epoch) line = {start, epoch};
    line.seen[0] |= mask_of<line_bytes>(address, size);
    if (writes) line.seen[1] |= mask_of<line_bytes>(address, size);
  }

  void forget(Address start, std::size_t size) {
    for (const Address end = start + std::min(size, reach); start < end;) {
      const Address stop = std::min(end, round_up(start + 1, chunk_bytes));
      const bool in_use = in_use_[start / chunk_bytes % chunk_count];
      for (; in_use && start < stop; start = round_up(start + 1, line_bytes)) line_of(start).epoch = 0;
      start = stop;
    }
  }

 private:
  struct Line {
    Address start = 0;
    Epoch epoch = 0;
    std::array<ByteMask, 2> seen{};  // touched, and written
  };

  static constexpr std::size_t chunk_bytes = std::size_t{256} << 10U;
  static constexpr std::size_t chunk_count = 512;
  static constexpr std::size_t reach = chunk_bytes * chunk_count;
  static constexpr std::size_t table_size = reach / line_bytes * sizeof(Line);

  [[nodiscard]] Line& line_of(Address address) const { return lines_[address % reach / line_bytes]; }

  Line* lines_;  // only the pages that are written take memory
  std::array<bool, chunk_count> in_use_{};
};

}  // namespace retread::analysis
