// The guards of C++ function-local statics, with libstdc++'s bits. They are written out here because the C++
// library may be loaded later than the runtime, or privately.
#include <unistd.h>

#include "runtime/wrappers/synchronise.h"

using namespace retread;

namespace {

using Guard = std::atomic<std::uint32_t>;

constexpr std::uint32_t done = 1;
constexpr std::uint32_t pending = 1U << 8U;
constexpr std::uint32_t awaited = 1U << 16U;

// Waits go through libc, so that the serial scheduler sees them.
int acquire(Guard* guard) {
  for (;;) {
    std::uint32_t state = 0;
    if (guard->compare_exchange_strong(state, pending)) return 1;
    if ((state & done) != 0) return 0;
    if (guard->compare_exchange_strong(state, state | awaited)) {
      ::syscall(SYS_futex, guard, FUTEX_WAIT, state | awaited, nullptr);
    }
  }
}

int finish(Guard* guard, std::uint32_t state) {
  if ((guard->exchange(state) & awaited) != 0) ::syscall(SYS_futex, guard, FUTEX_WAKE, INT_MAX);
  return 0;
}

}  // namespace

// NOLINTBEGIN(*-reserved-identifier,*-identifier-naming)

RETREAD_EXPORT int __cxa_guard_acquire(Guard* guard) {
  return wrap(SyncOp::guard_acquire, Patience::forever, acquire, guard);
}

RETREAD_EXPORT void __cxa_guard_release(Guard* guard) {
  wrap(SyncOp::guard_release, Patience::none, finish, guard, done);
}

RETREAD_EXPORT void __cxa_guard_abort(Guard* guard) {
  wrap(SyncOp::guard_release, Patience::none, finish, guard, 0);
}

// NOLINTEND(*-reserved-identifier,*-identifier-naming)
