// The roles of code that watches the program from inside: the learner, the explorer and the detectors.
//
// Every call is made on the thread concerned, with signal handlers held off. In serial mode no two calls
// overlap. An observer may block its thread in `access`, `mark`, `before_sync` and `freeing`.
#pragma once

#include "events/probes/probe.h"
#include "events/sync.h"
#include "runtime/probes/module.h"
#include "runtime/thread.h"

namespace retread {

struct Syscall;

// Follows modules, threads and memory as they come and go.
class Observer {
 public:
  // May replace hooks with faster ones, before any module is probed. In serial mode a replacement for
  // `access` or `loop` must begin with count_step, and do nothing when current_thread is null.
  virtual void adjust_hooks(ProbeHooks& /*hooks*/) {}
  virtual void module_unloaded(Module& /*module*/) {}

  // `parent` is null for the main thread. The stack is fresh memory, whoever used its addresses before.
  virtual void thread_created(Thread* /*parent*/, Thread& /*child*/, Address /*stack*/,
                              std::size_t /*size*/) {}
  virtual void thread_ended(Thread& /*thread*/) {}
  // In the child of a fork: all other threads have vanished, perhaps holding the observer's locks.
  virtual void forked(Thread& /*survivor*/) {}
  // Before exit_group, execve (which may fail), or the end of a replayed run that a signal killed.
  virtual void process_ending(Thread& /*thread*/) {}

  // After malloc and its kin, and after mmap.
  virtual void allocated(Thread& /*thread*/, Address /*block*/, std::size_t /*size*/) {}
  // The program has asked how large the block really is, and may use all of it.
  virtual void measured(Address /*block*/, std::size_t /*size*/) {}
  virtual void freeing(Thread& /*thread*/, const Caller& /*caller*/, Address /*block*/,
                       std::size_t /*size*/) {}

 protected:
  ~Observer() = default;
};

// Follows the probes.
class AccessObserver {
 public:
  // Before a memory access. A range probe may make two such calls.
  virtual void access(Thread& /*thread*/, Probe& /*probe*/, Address /*address*/, std::size_t /*size*/,
                      AccessKind /*kind*/) {}
  // Serial mode: `access` is about to report a load that will see `value`, whatever memory holds.
  virtual void loading(Thread& /*thread*/, std::uint64_t /*value*/) {}
  // Serial mode: before an atomic access that `access` does not report, such as one of libc's.
  virtual void unwatched_atomic(Thread& /*thread*/, Probe& /*probe*/, Address /*address*/) {}

  // Dense density: one of include/retread.h's hints, with its two arguments.
  virtual void hint(Thread& /*thread*/, Probe& /*probe*/, std::uint64_t /*kind*/, Address /*address*/,
                    std::size_t /*number*/) {}

  // Dense density. `sp` is the stack pointer just before the call instruction, in both.
  virtual void call(Thread& /*thread*/, Probe& /*probe*/, Address /*sp*/) {}
  virtual void returned(Thread& /*thread*/, Probe& /*probe*/, Address /*sp*/) {}
  virtual void loop(Thread& /*thread*/, Probe& /*probe*/) {}
  // Sparse density: the thread is about to execute a site listed as SparseSite::Use::mark.
  // Dense density: it is about to execute a fence.
  virtual void mark(Thread& /*thread*/, Probe& /*probe*/) {}

 protected:
  ~AccessObserver() = default;
};

// Follows synchronisation and system calls.
class CallObserver {
 public:
  // `result` is as in for_each_event_after.
  virtual void before_sync(Thread& /*thread*/, const SyncCall& /*call*/) {}
  virtual void after_sync(Thread& /*thread*/, const SyncCall& /*call*/, int /*result*/) {}
  // Before pthread_mutex_init and its kin.
  virtual void initialises(Thread& /*thread*/, const Caller& /*caller*/, Address /*lock*/) {}
  // Before the program's handler.
  virtual void handles(Thread& /*thread*/, int /*signal*/) {}
  // Before a system call that may wait.
  virtual void waiting(Thread& /*thread*/, WaitKind /*kind*/) {}
  virtual void before_syscall(Thread& /*thread*/, const Syscall& /*call*/) {}
  virtual void after_syscall(Thread& /*thread*/, const Syscall& /*call*/, long /*result*/) {}

 protected:
  ~CallObserver() = default;
};

// The roles that one watcher plays. It may leave out the last.
struct Observers {
  Observer* life = nullptr;
  AccessObserver* accesses = nullptr;
  CallObserver* calls = nullptr;

  template <typename Player>
  static Observers of(Player* watcher) {
    if constexpr (std::is_base_of_v<CallObserver, Player>)
      return {watcher, watcher, watcher};
    else
      return {watcher, watcher};
  }
};

// Hands the processor to the scheduler. Preserves every register.
RETREAD_PROBE_HANDLER void steps_exhausted(Thread& thread);

// Advances the serial clock.
[[gnu::always_inline]] inline void count_step(Thread& thread) {
  if (--thread.steps_left == 0) [[unlikely]] {
    steps_exhausted(thread);
  }
}

}  // namespace retread
