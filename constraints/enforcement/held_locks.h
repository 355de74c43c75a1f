// The first few real locks that a thread holds, whether or not their sites are probed. Only that thread
// changes the list.
#pragma once

#include <array>
#include <atomic>

#include "runtime/events.h"

namespace retread {

class HeldLocks {
 public:
  // `recorded` says that the location table may show the lock as held.
  void add(Address lock, bool recorded) {
    // It is there already if it is recursive, or if another thread has released it.
    std::atomic<Address>* entry = find(lock);
    if (entry == nullptr) entry = find(0);
    if (entry == nullptr) return;
    entry->store(entry->load(std::memory_order_relaxed) | lock | (recorded ? recorded_bit : 0),
                 std::memory_order_relaxed);
  }

  // False only if the lock is certain not to have been recorded.
  bool remove(Address lock) {
    std::atomic<Address>* entry = find(lock);
    if (entry == nullptr) return true;
    const bool recorded = (entry->load(std::memory_order_relaxed) & recorded_bit) != 0;
    entry->store(0, std::memory_order_relaxed);
    return recorded;
  }

  // Null unless the lock is certain not to have been recorded. Storing zero there removes it.
  std::atomic<Address>* unrecorded_entry(Address lock) {
#pragma GCC unroll 4
    for (std::atomic<Address>& entry : entries_) {
      if (entry.load(std::memory_order_relaxed) == lock) return &entry;
    }
    return nullptr;
  }

  bool contains(Address lock) { return find(lock) != nullptr; }

  void clear() {
    for (std::atomic<Address>& entry : entries_) entry = 0;
  }

 private:
  static constexpr Address recorded_bit = Address{1} << 63U;

  [[gnu::always_inline]] std::atomic<Address>* find(Address lock) {
#pragma GCC unroll 4
    for (std::atomic<Address>& entry : entries_) {
      if ((entry.load(std::memory_order_relaxed) & ~recorded_bit) == lock) return &entry;
    }
    return nullptr;
  }

  std::array<std::atomic<Address>, 4> entries_{};
};

}  // namespace retread
