// Remembers what has died, until its memory holds something new: freed blocks, destroyed locks, and the
// stacks of threads that have ended.
//
// A block that is handed out again is alive, so a stale pointer shows only between the two. Keeping freed
// blocks back would widen that, but change the heap's addresses and hide the bugs that need a reuse.
#pragma once

#include <string_view>

#include "events/ids.h"
#include "events/shadow.h"

namespace retread {

enum class Misuse : std::uint8_t { none, use_after_free, double_free, destroyed_lock, dead_stack };

constexpr std::string_view name_of(Misuse misuse) {
  constexpr auto names = std::to_array<std::string_view>(
      {"", "use after free", "double free", "use of a destroyed lock", "use of an ended thread's stack"});
  return names[static_cast<std::size_t>(misuse)];
}

// `Note` is what the caller keeps about a death.
template <typename Note>
class Graves {
 public:
  // Empty if `misuse` is none.
  struct Grave {
    Misuse misuse = Misuse::none;  // what it is to touch it
    ThreadId thread = ThreadId::none;
    [[no_unique_address]] Note note{};
  };

  // Returns the block's grave if it has one already.
  Grave freed(ThreadId thread, Address block, std::size_t size, const Note& note) {
    const Grave* earlier = cells_.find(block);
    if (earlier != nullptr && earlier->misuse == Misuse::use_after_free)
      return {Misuse::double_free, earlier->thread, earlier->note};
    bury(block, round_up(std::min(size, most_of_a_block), cell), {Misuse::use_after_free, thread, note});
    return {};
  }
  void destroyed(ThreadId thread, Address lock, const Note& note) {
    if (touched(lock, false).misuse == Misuse::none)
      bury(inside(lock), cell, {Misuse::destroyed_lock, thread, note});
  }
  // The stack ends at `top`, with the thread-local variables.
  void ended(ThreadId thread, Address top, std::size_t size) {
    size = std::min(size, most_of_a_stack) / cell * cell;
    bury(top / cell * cell - size, size, {Misuse::dead_stack, thread, {}});
  }
  void revive(Address start, std::size_t size) { cells_.forget(start, size); }
  void initialised(Address lock) {
    if (Grave* grave = cells_.find(inside(lock)); grave != nullptr && grave->misuse == Misuse::destroyed_lock)
      *grave = {};
  }

  [[gnu::always_inline]] bool may_lie_at(Address address) {
    const Grave* grave = cells_.find(address);
    return grave != nullptr && grave->misuse != Misuse::none;
  }

  // Only its first byte counts as a use. A write over a lock makes a new one.
  Grave touched(Address address, bool writes, std::size_t size = 1) {
    if (writes) {
      cells_.for_each(address, size, [](Address, Grave& grave) {
        if (grave.misuse == Misuse::destroyed_lock) grave = {};
      });
    }
    const Grave* grave = cells_.find(address);
    return grave == nullptr || grave->misuse == Misuse::destroyed_lock ? Grave{} : *grave;
  }

  Grave locked(Address lock) {
    const Grave* grave = cells_.find(inside(lock));
    const bool is_destroyed = grave != nullptr && grave->misuse == Misuse::destroyed_lock;
    return is_destroyed ? *grave : touched(lock, false);
  }

 private:
  static constexpr std::size_t cell = 16;  // as heap blocks are aligned
  // More would cost more than the program has touched.
  static constexpr std::size_t most_of_a_block = 4096;
  static constexpr std::size_t most_of_a_stack = 32768;

  // The first cell that lies wholly in a lock of 32 bytes or more.
  static Address inside(Address lock) { return round_up(lock, cell); }

  void bury(Address start, std::size_t size, const Grave& grave) {
    for (Address at = start; at < start + size; at += cell) cells_[at] = grave;
  }

  Shadow<Grave, cell> cells_;
};

}  // namespace retread
