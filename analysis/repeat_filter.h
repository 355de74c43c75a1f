// Recognises an access that its thread has made before in the same epoch, which is most accesses.
//
// This is a cache, much denser than a detector's shadow and small enough to inline into a probe's hook. A
// miss is always safe.
#pragma once

#include "analysis/shadow.h"
#include "analysis/trace.h"

namespace retread::analysis {

class RepeatFilter {
 public:
  // An earlier write stands for a read too.
  [[gnu::always_inline]] bool has_seen(Epoch epoch, Address address, std::size_t size, bool writes) const {
    const Chunk* chunk = chunks_[address / chunk_bytes % chunk_count].get();
    if (chunk == nullptr) return false;
    const Line& line = (*chunk)[address % chunk_bytes / line_bytes];
    // The shift brings in zeroes, so an access that runs on into the next line is never seen.
    const std::uint64_t unseen = ~((writes ? line.written : line.touched) >> (address % line_bytes));
    return line.number == address / line_bytes && line.epoch == epoch &&
           static_cast<std::size_t>(__builtin_ctzll(unseen | std::uint64_t{1} << 63U)) >= size;
  }

  void add(Epoch epoch, Address address, std::size_t size, bool writes) {
    if (size == 0 || size > line_bytes - address % line_bytes) return;
    std::unique_ptr<Chunk>& chunk = chunks_[address / chunk_bytes % chunk_count];
    if (!chunk) chunk = std::make_unique<Chunk>();
    Line& line = (*chunk)[address % chunk_bytes / line_bytes];
    if (line.number != address / line_bytes || line.epoch != epoch) line = {address / line_bytes, epoch};
    line.touched |= mask_of<line_bytes>(address, size);
    if (writes) line.written |= mask_of<line_bytes>(address, size);
  }

  void forget(Address start, std::size_t size) {
    for (const Address end = start + std::min(size, chunk_bytes * chunk_count); start < end;) {
      const Address stop = std::min(end, round_up(start + 1, chunk_bytes));
      Chunk* chunk = chunks_[start / chunk_bytes % chunk_count].get();
      for (; chunk != nullptr && start < stop; start = round_up(start + 1, line_bytes)) {
        (*chunk)[start % chunk_bytes / line_bytes].epoch = 0;
      }
      start = stop;
    }
  }

 private:
  static constexpr std::size_t chunk_bytes = std::size_t{256} << 10U;
  static constexpr std::size_t chunk_count = 512;

  struct Line {
    Address number = 0;
    Epoch epoch = 0;
    ByteMask touched = 0;
    ByteMask written = 0;
  };
  using Chunk = std::array<Line, chunk_bytes / line_bytes>;

  std::array<std::unique_ptr<Chunk>, chunk_count> chunks_;
};

}  // namespace retread::analysis
