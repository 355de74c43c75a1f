// Recognises an access that its thread has made before in the same epoch, which is most accesses.
//
// This is a cache, much denser than a detector's shadow and small enough to inline into a probe's hook. A
// miss is always safe.
#pragma once

#include <bit>

#include "analysis/in_process/trace.h"
#include "events/shadow.h"

namespace retread::analysis {

class RepeatFilter {
 public:
  // An earlier write stands for a read too. `access` has a size() of 64 at most and tells whether it
  // writes(); both are asked as late as can be, because a hook must save every register that it needs at
  // once.
  template <typename Lazy>
  [[nodiscard, gnu::always_inline]] bool has_seen(const Epoch& epoch, Address address,
                                                  const Lazy& access) const {
    Chunk* chunk = chunks_[address / chunk_bytes % chunk_count].get();
    if (chunk == nullptr) [[unlikely]] {
      return false;
    }
    const Line* line = &chunk->line_of(address);
    asm("" : "+r"(line));  // or its parts stay in registers of their own
    if (line->start != address - address % line_bytes || line->epoch != epoch) [[unlikely]] {
      return false;
    }
    // The shift brings in zeroes, so an access that runs on into the next line is never seen.
    const ByteMask seen = line->seen[access.writes() ? 1 : 0] >> (address % line_bytes);
    return ~seen << (-static_cast<unsigned>(access.size()) % line_bytes) == 0;
  }

  // Where the bytes that it has seen end, going from `from` to `limit` at the farthest.
  [[nodiscard]] Address seen_up_to(Epoch epoch, bool writes, Address from, Address limit) const {
    for (std::size_t count = 1; count != 0 && from < limit; from += count) {
      count = std::countr_one(seen_on_line(epoch, writes, from) >> (from % line_bytes));
    }
    return std::min(from, limit);
  }
  [[nodiscard]] Address seen_down_to(Epoch epoch, bool writes, Address from, Address limit) const {
    for (std::size_t count = 1; count != 0 && from > limit; from -= count) {
      count = std::countl_one(seen_on_line(epoch, writes, from - 1) << (-from % line_bytes));
    }
    return std::max(from, limit);
  }

  void add(Epoch epoch, Address address, std::size_t size, bool writes) {
    if (size == 0 || size > line_bytes - address % line_bytes) return;
    std::unique_ptr<Chunk>& chunk = chunks_[address / chunk_bytes % chunk_count];
    if (!chunk) chunk = std::make_unique<Chunk>();
    Line& line = chunk->line_of(address);
    const Address start = address - address % line_bytes;
    if (line.start != start || line.epoch != epoch) line = {start, epoch};
    line.seen[0] |= mask_of<line_bytes>(address, size);
    if (writes) line.seen[1] |= mask_of<line_bytes>(address, size);
  }

  void forget(Address start, std::size_t size) {
    for (const Address end = start + std::min(size, chunk_bytes * chunk_count); start < end;) {
      const Address stop = std::min(end, round_up(start + 1, chunk_bytes));
      Chunk* chunk = chunks_[start / chunk_bytes % chunk_count].get();
      for (; chunk != nullptr && start < stop; start = round_up(start + 1, line_bytes)) {
        chunk->line_of(start).epoch = 0;
      }
      start = stop;
    }
  }

 private:
  static constexpr std::size_t chunk_bytes = std::size_t{256} << 10U;
  static constexpr std::size_t chunk_count = 512;

  struct Line {
    Address start = 0;
    Epoch epoch = 0;
    std::array<ByteMask, 2> seen{};  // touched, and written
  };
  // A block of this size starts 16 bytes into a page. The padding keeps each Line within one of the
  // processor's.
  struct Chunk {
    std::array<std::byte, 16> padding;
    std::array<Line, chunk_bytes / line_bytes> lines;

    Line& line_of(Address address) { return lines[address % chunk_bytes / line_bytes]; }
  };

  [[nodiscard]] ByteMask seen_on_line(Epoch epoch, bool writes, Address address) const {
    Chunk* chunk = chunks_[address / chunk_bytes % chunk_count].get();
    if (chunk == nullptr) return 0;
    const Line& line = chunk->line_of(address);
    return line.start == address - address % line_bytes && line.epoch == epoch ? line.seen[writes ? 1 : 0]
                                                                               : 0;
  }

  std::array<std::unique_ptr<Chunk>, chunk_count> chunks_;
};

}  // namespace retread::analysis
