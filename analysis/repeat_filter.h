// Recognises an access that its thread has made before in the same epoch, which is most accesses.
//
// This is a cache, sixteen times denser than a detector's shadow and small enough to inline into a probe's
// hook. A miss is always safe.
#pragma once

#include "analysis/trace.h"

namespace retread::analysis {

class RepeatFilter {
 public:
  // An earlier write stands for a read too.
  [[gnu::always_inline]] bool has_seen(Epoch epoch, Address address, std::size_t size, bool writes) const {
    const Line& line = lines_[address / line_bytes % line_count];
    const std::uint64_t bytes = bytes_of(address, size);
    return line.number == address / line_bytes && line.epoch == epoch && fits(address, size) &&
           ((writes ? line.written : line.touched) & bytes) == bytes;
  }

  void add(Epoch epoch, Address address, std::size_t size, bool writes) {
    if (!fits(address, size)) return;
    Line& line = lines_[address / line_bytes % line_count];
    if (line.number != address / line_bytes || line.epoch != epoch) line = {address / line_bytes, epoch};
    line.touched |= bytes_of(address, size);
    if (writes) line.written |= bytes_of(address, size);
  }

  void forget(Address start, std::size_t size) {
    if (size == 0) return;
    const Address first = start / line_bytes;
    const Address count = std::min((start + size - 1) / line_bytes - first + 1, line_count);
    for (Address number = first; number != first + count; ++number) lines_[number % line_count].epoch = 0;
  }

 private:
  static constexpr std::size_t line_bytes = 64;
  static constexpr std::size_t line_count = std::size_t{1} << 17U;

  struct Line {
    Address number = 0;
    Epoch epoch = 0;
    std::uint64_t touched = 0;  // a bit for each byte
    std::uint64_t written = 0;
  };

  static bool fits(Address address, std::size_t size) { return size - 1 < line_bytes - address % line_bytes; }
  static std::uint64_t bytes_of(Address address, std::size_t size) {
    return UINT64_MAX >> ((line_bytes - size) % line_bytes) << (address % line_bytes);
  }

  std::array<Line, line_count> lines_{};
};

}  // namespace retread::analysis
