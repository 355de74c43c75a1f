// The lock behind one key of a guard.
//
// It is a reader-writer lock in one word, with one difference: a waiter whose time is up can take it
// away from its holders. Each holder therefore remembers the generation that it took, and releases no other.
#pragma once

#include <optional>

#include "runtime/base/kernel.h"

namespace retread {

struct alignas(64) Slot {
  static constexpr std::uint32_t sharers = 0xffff;
  static constexpr std::uint32_t exclusive = 1U << 16U;
  static constexpr std::uint32_t sleepers = 1U << 17U;
  static constexpr std::uint32_t writer_waits = 1U << 18U;  // keeps new sharers out
  static constexpr std::uint32_t one_generation = 1U << 20U;
  static constexpr std::uint32_t generations = ~(one_generation - 1);

  // One hold, or none: `amount` is what it has added to the word.
  struct Hold {
    std::uint32_t amount = 0;
    std::uint32_t generation = 0;
  };

  std::atomic<std::uint32_t> word{};
  // What waiters sleep on. `word` would not do: a second waiter can put it back as the first has seen it, who
  // would then sleep through a `stir`.
  kernel::FutexWord wakes{};
  // For an order: one more than the key whose first region has been left.
  std::atomic<Address> done{};

  // `amount` is `exclusive` or 1. A thread that is one of the sharers passes that hold as `own`, and keeps
  // it.
  std::optional<Hold> try_take(std::uint32_t amount, Hold own) {
    asm volatile("prefetchw %0" : : "m"(word));
    for (std::uint32_t seen = word.load(std::memory_order_relaxed);;) {
      const std::uint32_t others = seen - ((seen & generations) == own.generation ? own.amount : 0);
      if ((others & (exclusive | (amount == exclusive ? sharers : writer_waits))) != 0) return std::nullopt;
      if (word.compare_exchange_weak(seen, (seen + amount) & ~writer_waits, std::memory_order_acquire))
        return Hold{amount, seen & generations};
    }
  }

  // Before a waiter's last look. It may then sleep for as long as `wakes` has the value that is returned.
  std::uint32_t announce(bool is_writer) {
    const std::uint32_t seen = wakes;
    word |= sleepers | (is_writer ? writer_waits : 0);
    return seen;
  }

  // Each of the next three returns whether there are sleepers to wake.
  [[nodiscard]] bool release(Hold hold) {
    // After a rollback, a hold that processes have in common may be released twice.
    const std::uint32_t held = hold.amount == exclusive ? exclusive : sharers;
    for (std::uint32_t seen = word.load(std::memory_order_relaxed);
         (seen & generations) == hold.generation && (seen & held) != 0;) {
      // The last sharer may be a thread that waits to hold it exclusively.
      const bool any = (seen & sleepers) != 0 && ((seen - hold.amount) & sharers) <= 1;
      if (word.compare_exchange_weak(seen, seen - hold.amount - (any ? sleepers : 0),
                                     std::memory_order_release))
        return any;
    }
    return false;
  }
  [[nodiscard]] bool revoke() {
    return (word.exchange((word & generations) + one_generation) & sleepers) != 0;
  }
  // Has the waiters look again, and announce themselves anew.
  [[nodiscard]] bool stir() { return (word.fetch_and(~(sleepers | writer_waits)) & sleepers) != 0; }
};

}  // namespace retread
