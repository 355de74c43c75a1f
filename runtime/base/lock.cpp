#include "runtime/base/lock.h"

namespace retread {

void Lock::lock_contended() {
  constexpr int spins = 100;
  for (int spin = 0; spin < spins; ++spin) {
    __builtin_ia32_pause();
    if (state_.load(std::memory_order_relaxed) == free && try_lock()) return;
  }
  while (state_.exchange(contended, std::memory_order_acquire) != free) kernel::futex_wait(state_, contended);
}

}  // namespace retread
