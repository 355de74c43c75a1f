// The memory that all threads share. Freed neighbours merge, so what one size has left serves any other.
// Every call is made during a Visit.
//
// Free pages go back to the kernel, the longest unused first, once they exceed an allowance. That starts
// small, and grows by whatever the arena has had to take again after giving it back, since a fresh page costs
// a fault.
#pragma once

#include <array>

#include "runtime/heap/blocks.h"
#include "runtime/thread.h"

namespace retread::heap {

struct Range {
  Address begin = 0;
  Address end = 0;

  [[nodiscard]] std::size_t size() const { return end - begin; }
};

class Arena {
 public:
  static constexpr std::size_t largest_block = std::size_t{32} << 20U;
  // Beyond its `dirty` range, a block that is taken holds zeroes but for this much at either end.
  static constexpr std::size_t bookkeeping = 48;

  struct Taken {
    Address block = 0;  // zero if no free block is large enough
    Range dirty;
  };

  // One used block with room for up to `most` of this size, which is that of a class, and at least one.
  Taken take(std::size_t size, std::size_t most = 1);
  // Maps a region in which `take` finds that size. False if the kernel refuses.
  bool grow(Thread* thread, std::size_t size);
  // Makes a used block that large where it is, if what follows is free.
  bool extend(Address block, std::size_t size);
  void give(Address block);
  void trim(Thread* thread);

 private:
  struct FreeBlock;
  struct Links {
    FreeBlock* next;
    FreeBlock* previous;
  };
  static constexpr std::size_t largest_region = 2 * largest_block;
  static constexpr std::size_t bin_count = class_within(largest_region) + 1;

  [[nodiscard]] FreeBlock* smallest_holding(std::size_t size) const;
  void add(Address block, std::size_t size, Range dirty);
  // Returns its dirty range.
  Range remove(Address block);
  // Of the `total` bytes at the block, which are in no bin, all beyond `size` become free.
  void cut(Address block, std::size_t size, std::size_t total, Range dirty);

  std::array<FreeBlock*, bin_count> bins_{};  // by class_within
  std::array<std::uint64_t, bin_count / 64 + 1> filled_bins_{};
  FreeBlock* oldest_dirty_ = nullptr;
  FreeBlock* newest_dirty_ = nullptr;
  std::size_t dirty_bytes_ = 0;
  std::size_t allowance_ = std::size_t{1} << 20U;
  std::size_t returned_bytes_ = 0;  // and not taken again
  std::size_t mapped_bytes_ = 0;
  bool pages_are_locked_ = false;
};

}  // namespace retread::heap
