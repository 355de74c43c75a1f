// The seam between the runtime, which notices what the program does, and a mode, which decides what comes of
// it. A mode plays five roles, and each part of the runtime calls only the one that it needs. Their defaults
// make the plainest mode: everything happens for real, and nothing is kept.
#pragma once

#include <pthread.h>

#include "runtime/base/lock.h"
#include "runtime/probes/module.h"
#include "runtime/signals/delivery.h"
#include "runtime/syscalls/syscall.h"

namespace retread {

// The libc function behind a SyncCall, with its arguments. It returns 0 or an errno value.
struct RealCall {
  int (*function)(Address, Address, Address, Address);
  std::array<Address, 4> arguments;

  int operator()() const { return function(arguments[0], arguments[1], arguments[2], arguments[3]); }
};

enum class Birth : std::uint8_t { thread, fork, vfork };

// An exiting thread's last act, once its stack may be reused: store `value` in `word` and wake the waiter.
struct Handoff {
  kernel::FutexWord* word = nullptr;
  std::uint32_t value = 0;
  // Whether the runtime clears Thread::exit_word just before, instead of the kernel at some later time.
  bool clears_exit_word = false;
};

// Follows the process and its threads from start to end.
class Lifecycle {
 public:
  virtual void program_started(Thread& /*main*/, Address /*initial_stack*/) {}
  // The modules that the program starts with have their probes, and none of its code has run.
  virtual void program_probed() {}
  virtual void adjust_hooks(ProbeHooks& /*hooks*/) {}
  // Adds a mapped ELF file to the module list and reserves its window. Null if either fails.
  virtual Module* admit_module(Thread& thread, Address elf_header, std::string_view path, bool is_program);

  virtual void thread_created(Thread& /*parent*/, Thread& /*child*/) {}
  // For a fork or a vfork, `call` is the call that made it.
  virtual void thread_started(Thread& /*thread*/, Birth /*birth*/, const Syscall& /*call*/) {}
  virtual Handoff thread_exiting(Thread& /*thread*/) { return {}; }

  // After an event, when the runtime holds no lock and is about to go back to the program.
  virtual void resuming(Thread& /*thread*/) {}
  // The program is about to print why it aborts.
  virtual void about_to_abort(Thread& /*thread*/) {}
  // The program has done something that the mode cannot follow. It must go on unharmed.
  virtual void give_up(Thread& thread, const Text& reason);

 protected:
  ~Lifecycle() = default;
};

// Gives the program what comes from outside it.
class Inputs {
 public:
  virtual long syscall(Thread& thread, Syscall& call);
  // Nanoseconds, or a negated errno value.
  virtual std::int64_t read_clock(Thread& thread, clockid_t clock);
  virtual std::uint64_t instruction_result(Thread& /*thread*/, ProbeKind /*kind*/, std::uint64_t actual) {
    return actual;
  }

 protected:
  ~Inputs() = default;
};

// Decides the order of the threads where they meet.
class Ordering {
 public:
  // Around an `ordered` instruction. Exactly one of the last two follows the first.
  virtual void before_atomic(Thread& /*thread*/, const Probe& /*probe*/, Address /*address*/) {}
  virtual void after_atomic(Thread& /*thread*/, const Probe& /*probe*/, std::uint64_t /*old_value*/) {}
  virtual void atomic_faulted(Thread& /*thread*/) {}
  virtual std::uint64_t load(Thread& thread, Address address, std::size_t size);

  // In serial mode, just before the step that a synchronisation call counts as.
  virtual void reached_sync(Thread& /*thread*/, const SyncCall& /*call*/) {}
  virtual int sync(Thread& thread, const SyncCall& call, const RealCall& real);
  // Most calls on a mutex need not wait. This makes such a `mutex_lock` or `mutex_unlock` for a fraction of
  // the cost of `sync`, with a result of 0. It may always decline, and has then done nothing.
  virtual bool sync_at_once(Thread& /*thread*/, SyncOp /*op*/, pthread_mutex_t& /*mutex*/) { return false; }
  virtual void sync_cancelled(Thread& /*thread*/, const SyncCall& /*call*/) {}
  virtual void lock_heap(Thread& thread, Lock& lock);
  virtual void steps_exhausted(Thread& /*thread*/) {}
  // Whether the turning point that the thread has reached is an event.
  virtual bool turns_here(Thread& /*thread*/) { return false; }

 protected:
  ~Ordering() = default;
};

// Decides where handlers run.
class SignalTiming {
 public:
  // How long an asynchronous signal may wait for its thread to reach an event, in nanoseconds.
  [[nodiscard]] virtual std::int64_t signal_patience() const { return 0; }
  // Runs the handlers that are due.
  virtual void handle_signals(Thread& thread, Moment moment, const SignalContext& interrupted);
  virtual void handle_fault(Thread& thread, const siginfo_t& info, const SignalContext& interrupted);
  // A handler is about to run, or the default action to end the process.
  virtual void delivering(Thread& /*thread*/, const Delivery& /*delivery*/) {}

 protected:
  ~SignalTiming() = default;
};

// What the enforcer waits with.
class Stalling {
 public:
  // A futex and a clock, which the serial scheduler stands in for. No replay sees them.
  virtual void hold(Thread& /*thread*/, kernel::FutexWord& word, std::uint32_t expected,
                    std::int64_t nanoseconds) {
    kernel::futex_wait(word, expected, nanoseconds, kernel::Sharing::processes);
  }
  virtual void let_go(kernel::FutexWord& word) {
    kernel::futex_wake(word, INT_MAX, kernel::Sharing::processes);
  }
  virtual std::int64_t now();

  // The enforcer is about to let a violation pass. The process may be replaced instead of returning.
  virtual void about_to_violate(Thread& /*thread*/, bool /*is_presumed*/, bool /*too_early*/) {}

 protected:
  ~Stalling() = default;
};

class Mode : public Lifecycle, public Inputs, public Ordering, public SignalTiming, public Stalling {
 protected:
  ~Mode() = default;
};

// Reads or writes 1, 2, 4 or 8 bytes at once; of a larger operand, the first 8.
inline std::uint64_t read_word(Address address, std::size_t size) {
  switch (size) {
    case 1:
      return *pointer_to<volatile std::uint8_t>(address);
    case 2:
      return *pointer_to<volatile std::uint16_t>(address);
    case 4:
      return *pointer_to<volatile std::uint32_t>(address);
    default:
      return *pointer_to<volatile std::uint64_t>(address);
  }
}

void write_word(Address address, std::size_t size, std::uint64_t value);

}  // namespace retread
