// The synchronisation calls, and the events that each amounts to.
#pragma once

#include <cerrno>
#include <string_view>

#include "events/event.h"

namespace retread {

// Recordings store these numbers.
enum class SyncOp : std::uint8_t {
  mutex_lock,
  mutex_unlock,
  read_lock,
  write_lock,
  rwlock_unlock,
  spin_lock,
  spin_unlock,
  cond_wait,
  cond_signal,
  cond_broadcast,
  sem_wait,
  sem_post,
  sem_value,
  barrier_wait,
  join,
  guard_acquire,  // the first use of a C++ function-local static
  guard_release,
  destroy,  // of a mutex, reader-writer lock, condition variable or semaphore
};

inline constexpr auto sync_op_names = std::to_array<std::string_view>(
    {"mutex_lock", "mutex_unlock", "read_lock", "write_lock", "rwlock_unlock", "spin_lock", "spin_unlock",
     "cond_wait", "cond_signal", "cond_broadcast", "sem_wait", "sem_post", "sem_value", "barrier_wait",
     "join", "guard_acquire", "guard_release", "destroy"});

constexpr std::string_view name_of(SyncOp op) {
  const auto number = static_cast<std::size_t>(op);
  return number < sync_op_names.size() ? sync_op_names[number] : "unknown";
}

// How long a call is willing to block.
enum class Patience : std::uint8_t { forever, timed, none };

// The frame that called a wrapped function, as it will be after the return.
struct Caller {
  Address pc = 0;
  Address sp = 0;
  Address bp = 0;
};

struct SyncCall {
  SyncOp op;
  Patience patience = Patience::forever;
  Address object = 0;  // for join, the pthread_t
  Address mutex = 0;   // for cond_wait
  Caller caller;
};

// Why a system call may keep its thread waiting.
enum class WaitKind : std::uint8_t {
  sleep,    // for time alone, sched_yield included
  thread,   // on a futex, outside any wrapped function
  outside,  // for input, a child or a signal
};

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

struct SyncEvent {
  EventType type;
  Address object;            // for `join`, the pthread_t
  bool conditional = false;  // as event_conditional
};

// Calls `visit` with each event that happens as the call is entered.
template <typename Visitor>
void for_each_event_before(const SyncCall& call, const Visitor& visit) {
  const SyncRole role = role_of(call.op);
  const bool on_condition = call.op >= SyncOp::cond_wait && call.op <= SyncOp::cond_broadcast;
  if (role == SyncRole::destroy) visit(SyncEvent{EventType::free, call.object});
  if (role == SyncRole::unlock) visit(SyncEvent{EventType::unlock, call.object});
  if (role == SyncRole::wake || call.op == SyncOp::barrier_wait || call.op == SyncOp::guard_release)
    visit(SyncEvent{EventType::wake, call.object, on_condition});
  if ((role == SyncRole::wait || role == SyncRole::join) && call.patience != Patience::none)
    visit(SyncEvent{EventType::wait, call.object, on_condition});
  if (call.op == SyncOp::cond_wait) visit(SyncEvent{EventType::unlock, call.mutex});
}

// The same as it returns. `result` is 0 or an errno value; ECANCELED when the thread was cancelled in the
// call. guard_acquire gives 1 to the thread that must initialise, and barrier_wait gives -1 to one thread.
template <typename Visitor>
void for_each_event_after(const SyncCall& call, int result, const Visitor& visit) {
  const SyncRole role = role_of(call.op);
  if (role == SyncRole::lock && lock_taken(result)) {
    visit(SyncEvent{call.op == SyncOp::read_lock ? EventType::read_lock : EventType::lock, call.object,
                    call.patience != Patience::forever});
  }
  if ((role == SyncRole::wait && result <= 0) || call.op == SyncOp::guard_acquire)
    visit(SyncEvent{EventType::woken, call.object});
  if (call.op == SyncOp::cond_wait && result != EPERM) visit(SyncEvent{EventType::lock, call.mutex, true});
  if (role == SyncRole::join && result == 0) visit(SyncEvent{EventType::join, call.object});
}

}  // namespace retread
