// What each synchronisation call means to the learner, the enforcer and the detectors alike.
#pragma once

#include <cerrno>

#include "events/event.h"

namespace retread {

enum class SyncRole : std::uint8_t { lock, unlock, wait, wake, join, destroy, other };

constexpr SyncRole role_of(SyncOp op) {
  switch (op) {
    case SyncOp::mutex_lock:
    case SyncOp::read_lock:
    case SyncOp::write_lock:
    case SyncOp::spin_lock:
      return SyncRole::lock;
    case SyncOp::mutex_unlock:
    case SyncOp::rwlock_unlock:
    case SyncOp::spin_unlock:
      return SyncRole::unlock;
    case SyncOp::cond_wait:
    case SyncOp::sem_wait:
    case SyncOp::barrier_wait:
      return SyncRole::wait;
    case SyncOp::cond_signal:
    case SyncOp::cond_broadcast:
    case SyncOp::sem_post:
      return SyncRole::wake;
    case SyncOp::join:
      return SyncRole::join;
    case SyncOp::destroy:
      return SyncRole::destroy;
    default:
      return SyncRole::other;
  }
}

constexpr AccessKind access_kind_of(SyncOp lock) {
  return lock == SyncOp::read_lock ? AccessKind::read : AccessKind::write;
}

// Whether a locking call with this result holds the lock.
constexpr bool lock_taken(int result) { return result == 0 || result == EOWNERDEAD; }

}  // namespace retread
