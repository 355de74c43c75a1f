// What the runtime keeps for each of the program's threads.
#pragma once

#include <csignal>
#include <optional>

#include "events/sync.h"
#include "runtime/base/kernel.h"
#include "runtime/base/private_memory.h"

namespace retread {

// An asynchronous signal that has arrived and waits for a point where its handler can run.
struct HeldSignal {
  volatile int number = 0;
  std::uint64_t program_mask = 0;  // every signal is blocked until the delivery
  // The mask of the sigsuspend or the like that it has ended, which stays in force for the handler.
  std::optional<std::uint64_t> wait_mask{};
  siginfo_t info{};
  volatile bool overdue = false;  // the timer has found the thread inside a probe
  int timer = -1;                 // interrupts a thread that reaches no such point by itself
};

// See side_stack.h.
struct SideStack {
  static constexpr std::size_t size = std::size_t{256} << 10U;

  bool is_free = false;
  Address came_from = 0;  // the stack pointer that its user has left
  Address begin = 0;      // zero if the thread has none
  Address top = 0;

  [[nodiscard]] bool contains(Address address) const { return address >= begin && address < top; }
};

struct Fiber;
struct ProcessState;
struct SyncCall;

struct Thread {
  HeldSignal held{};
  SideStack side_stack{};
  // The serial clock: Ordering::steps_exhausted is called when this reaches zero.
  std::int64_t steps_left = INT64_MAX;
  ThreadId id = ThreadId::none;
  int kernel_id = 0;
  Address handle = 0;  // the pthread_t
  // For a thread whose thread pointer leads to no block of libc's for it: see bare_threads.h.
  Thread** anchor = nullptr;
  Address stack_begin = 0;
  std::size_t stack_size = 0;
  // Non-zero while a wrapped function runs. What libc does in there is not reported on its own.
  std::uint32_t wrapper_depth = 0;
  const SyncCall* sync_call = nullptr;  // that it is in, for backtraces
  // Between the probes before and after one instruction, where no signal handler may run.
  bool in_access = false;
  // It may be inside a region of the enforcer's.
  bool in_region = false;
  // Asks for Lifecycle::resuming.
  bool resumes_slowly = false;
  bool has_own_descriptors = false;  // by `unshare`, so what it closes stays open for the others
  std::uint64_t turning_points = 0;  // that have called the runtime
  // Under rollback: the number of a system call that is being made, or whose result has yet to be logged.
  volatile int unlogged_call = -1;

  // What the program believes: the runtime never lets SIGILL or SIGSYS be blocked.
  std::uint64_t blocked_traps = 0;
  siginfo_t pending_trap{};         // one that was sent meanwhile, unless its number is zero
  volatile char call_selector = 0;  // the kernel reads it; see syscalls/missed_calls.h
  ProcessState* process = nullptr;
  int* exit_word = nullptr;      // cleared when the thread exits, for pthread_join
  void* spare_stack = nullptr;   // for faults on an exhausted stack
  kernel::FutexWord released{};  // set once the creator has announced the thread

  Fiber* fiber = nullptr;  // where ticks are counted
  void* heap_lists = nullptr;
  void* scheduler_state = nullptr;
  void* mode_state = nullptr;
  void* observer_state = nullptr;
  void* enforcer_state = nullptr;
};

// Null before the runtime has started, and in a process that it has left alone.
struct CurrentThread {
  static inline constinit thread_local Thread* in_libc_block = nullptr;
  // From the thread pointer. It depends on the program's own thread-local variables.
  static inline constinit std::size_t offset = 0;
  static inline constinit bool may_be_bare = false;

  [[gnu::always_inline]] static Thread*& slot() {
    if (may_be_bare) [[unlikely]] {
      if (Thread** anchor = bare_anchor()) return *anchor;
    }
    return in_libc_block;
  }
  [[gnu::always_inline]] operator Thread*() const { return slot(); }  // NOLINT(*-explicit-*)
  [[gnu::always_inline]] Thread* operator->() const { return slot(); }
  [[gnu::always_inline]] Thread& operator*() const { return *slot(); }

  // Where threads are fibers, %gs is not theirs.
  static inline constinit Thread** anchor_of_fiber = nullptr;
  static inline constinit bool are_fibers = false;

  [[gnu::always_inline]] static Thread** bare_anchor() {
    if (are_fibers) return anchor_of_fiber;
    Address base = 0;
    asm volatile("rdgsbase %0" : "=r"(base));
    return private_memory::contains(base) ? pointer_to<Thread*>(base) : nullptr;
  }
};

inline constexpr CurrentThread current_thread;

}  // namespace retread
