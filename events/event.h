// The vocabulary in which the runtime tells learners, detectors and enforcers what the program does.
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <string_view>

#include "events/base/address.h"

namespace retread {

// Threads are numbered from 1 in the order of their creation, afresh in each process.
enum class ThreadId : std::uint32_t { none = 0, main = 1 };

constexpr std::uint32_t number_of(ThreadId thread) { return static_cast<std::uint32_t>(thread); }

// A module's GNU build id, or a hash of its code when it has none.
struct BuildId {
  std::uint8_t size = 0;
  std::array<std::uint8_t, 31> bytes{};

  auto operator<=>(const BuildId&) const = default;
};

// An instruction, by its address in the ELF file of its module.
struct Site {
  BuildId module;
  std::uint64_t offset = 0;

  auto operator<=>(const Site&) const = default;
};

// An instruction that both reads and writes its operand counts as a write.
enum class AccessKind : std::uint8_t { read, write };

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

}  // namespace retread
