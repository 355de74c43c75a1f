// The runtime's own mutex, for std::lock_guard. No probe sees it.
#pragma once

#include <mutex>

#include "runtime/base/kernel.h"

namespace retread {

class Lock {
 public:
  bool try_lock() {
    std::uint32_t expected = free;
    return state_.compare_exchange_strong(expected, held, std::memory_order_acquire);
  }
  void lock() {
    if (!try_lock()) lock_contended();
  }
  void unlock() {
    if (state_.exchange(free, std::memory_order_release) == contended) kernel::futex_wake(state_, 1);
  }
  // For the child of a fork, where the holder no longer exists.
  void reset() { state_.store(free); }

 private:
  enum : std::uint32_t { free, held, contended };
  void lock_contended();

  kernel::FutexWord state_{free};
};

}  // namespace retread
