// The mode that runs a recording again. Nothing but writes to stdout and stderr leaves the process.
#pragma once

#include "replayer/in_process/script.h"

namespace retread {

class Replayer final : public Mode {
 public:
  void program_started(Thread& main, Address initial_stack) override;
  void program_probed() override;
  void adjust_hooks(ProbeHooks& hooks) override;
  Module* admit_module(Thread& thread, Address elf_header, std::string_view path, bool is_program) override;
  void thread_started(Thread& thread, Birth birth, const Syscall& call) override;
  Handoff thread_exiting(Thread& thread) override;
  std::int64_t read_clock(Thread& thread, clockid_t clock) override;
  std::uint64_t instruction_result(Thread& thread, ProbeKind kind, std::uint64_t actual) override;
  void steps_exhausted(Thread& thread) override;
  bool turns_here(Thread& thread) override;
  void resuming(Thread& thread) override;
  void handle_signals(Thread& thread, Moment moment, const SignalContext& interrupted) override;
  void handle_fault(Thread& thread, const siginfo_t& info, const SignalContext& interrupted) override;
  void about_to_abort(Thread& thread) override;
  // As the log counts it.
  std::int64_t now() override { return static_cast<std::int64_t>(script_->turns().time()); }
  void give_up(Thread& thread, const Text& reason) override;

  // For a process that is restored from a checkpoint, and has its events open as `descriptor`. Each thread
  // must call `join` before it does anything else.
  void begin_at_checkpoint(std::span<Thread* const> threads, int descriptor);
  void join(Thread& thread);
  // These two are for a process that goes on live. The first passes over whatever may come before the event,
  // which can be all that is left of the thread's log.
  void approach(Thread& thread, const Expectation& expected) { script_->comes_next(thread, expected); }
  // Whether the atomic instruction that the thread has come to is one of those in cancellation_word.h.
  static bool is_unlogged_swap(const Thread& thread, Address address);
  void close_events();

  // syscalls.cpp
  long syscall(Thread& thread, Syscall& call) override;
  // One entry and its result, which is `restart_syscall` if a signal came in between.
  long attempt(Thread& thread, Syscall& call);
  // The result alone.
  long replay_result(Thread& thread, Syscall& call, const SyscallInfo* info);

  // synchronisation.cpp
  void before_atomic(Thread& thread, const Probe& probe, Address address) override;
  void after_atomic(Thread& thread, const Probe& probe, std::uint64_t old_value) override;
  std::uint64_t load(Thread& thread, Address address, std::size_t size) override;
  int sync(Thread& thread, const SyncCall& call, const RealCall& real) override;
  void lock_heap(Thread& thread, Lock& lock) override;
  // The first half of a condition wait. Returns whether it has released the mutex.
  bool enter_wait(Thread& thread, const SyncCall& call);
  // The second half, and all of any other call.
  int finish_sync(Thread& thread, const SyncCall& call, const RealCall& real, bool released);

 private:
  void read_events(int descriptor);
  void begin_process(Thread& thread, std::uint32_t number);
  // Takes one event that has nothing to it but its value.
  std::int64_t take(Thread& thread, const Expectation& expected);

  void replay_fork(Thread& thread, Syscall& call, const LoggedEvent& entry);
  void replay_exec(Thread& thread, Syscall& call, const LoggedEvent& entry);

  void take_mutex(Thread& thread, Address mutex, int result);
  int unlock_mutex(Thread& thread, const RealCall& real);
  int replay_failure_inside(Thread& thread, const Expectation& expected, const RealCall& real);
  int await_initialised(Thread& thread, const Expectation& expected);

  int events_descriptor_ = -1;
  int borrower_id_ = 0;  // of the latest child of a vfork, as it was recorded
  Bytes file_;
  std::vector<Chunk> index_;
  Script* script_ = nullptr;
};

}  // namespace retread
