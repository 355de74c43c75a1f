// What precedes each of the heap's blocks, and the classes into which their sizes fall.
#pragma once

#include <bit>

#include "events/base/address.h"

namespace retread::heap {

// The eight bytes before each block. libc keeps a size there, whose top bits are never set.
//
// A block's owner changes its `state` without the lock, but never to or from `free`. The arena asks of a
// neighbour only whether it is `free`, so it sees the same in a replay.
struct Tag {
  enum class State : std::uint8_t {
    used,
    cached,   // the program has freed it, and a thread keeps it
    free,     // the arena has it
    mapped,   // in use, and a mapping of its own
    aligned,  // in use, and inside another block
    fence     // no block, but the end of a region
  };
  static constexpr std::uint16_t expected_mark = 0xe7d5;
  static constexpr std::size_t unit = 16;

  // The size, with the tag. Of a mapped block, in pages; of an aligned one, the distance from the real block;
  // of a fence, the size of a block that fills the region.
  std::uint32_t units;
  State state;
  bool follows_free = false;  // the block before is `free`, and ends with its size
  std::uint16_t mark = expected_mark;

  [[nodiscard]] std::size_t size() const { return units * unit; }
  void set_size(std::size_t size) { units = static_cast<std::uint32_t>(size / unit); }
};

inline Tag& tag_at(Address block) { return *pointer_to<Tag>(block - sizeof(Tag)); }

inline void put_tag(Address block, std::size_t size, Tag::State state) {
  tag_at(block) = {static_cast<std::uint32_t>(size / Tag::unit), state};
}

// libc's smallest block has 24 bytes too, and programs that overrun a smaller request get away with it there.
inline constexpr std::size_t smallest_block = 32;

// Classes rise by 16 bytes up to 512, then by sixteenths of each power of two. This is the largest one that
// a block of the size can stand for.
constexpr std::size_t class_within(std::size_t size) {
  const std::size_t step_bits = std::bit_width(size | 256U) - 5;
  return (step_bits - 4) * 16 + (size >> step_bits);
}

// The smallest whose blocks hold that much.
constexpr std::size_t class_holding(std::size_t size) { return class_within(size - 1) + 1; }

constexpr std::size_t size_of_class(std::size_t index) {
  return index < 32 ? index * 16 : (16 + index % 16) << (index / 16 + 3);
}

static_assert(size_of_class(class_holding(33)) == 48 && size_of_class(class_holding(512)) == 512 &&
              size_of_class(class_holding(513)) == 544 && size_of_class(class_within(4351)) == 4096);

}  // namespace retread::heap
