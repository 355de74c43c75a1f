// The mode that runs a recording again. Nothing but writes to stdout and stderr leaves the process.
#pragma once

#include "replayer/script.h"

namespace retread {

class Replayer final : public Mode {
 public:
  void program_started(Thread& main, Address initial_stack) override;
  void program_probed() override;
  Module* admit_module(Thread& thread, Address elf_header, std::string_view path, bool is_program) override;
  void thread_started(Thread& thread, Birth birth, const Syscall& call) override;
  Handoff thread_exiting(Thread& thread) override;
  std::int64_t read_clock(Thread& thread, clockid_t clock) override;
  std::uint64_t instruction_result(Thread& thread, ProbeKind kind, std::uint64_t actual) override;
  void steps_exhausted(Thread& thread) override;
  void resuming(Thread& thread) override;
  void handle_signals(Thread& thread, Moment moment, const Interrupted& interrupted) override;
  void handle_fault(Thread& thread, const siginfo_t& info, const Interrupted& interrupted) override;
  void give_up(Thread& thread, const Text& reason) override;

  // For a process that goes on live.
  void close_events() const;

  // syscalls.cpp
  long syscall(Thread& thread, Syscall& call) override;

  // synchronisation.cpp
  void before_atomic(Thread& thread, const Probe& probe, Address address) override;
  void after_atomic(Thread& thread, const Probe& probe, std::uint64_t old_value) override;
  std::uint64_t load(Thread& thread, Address address, std::size_t size) override;
  int sync(Thread& thread, const SyncCall& call, const RealCall& real) override;
  void lock_heap(Thread& thread, Lock& lock) override;
  // The first half of a condition wait. Returns whether it has released the mutex.
  bool enter_wait(Thread& thread, const SyncCall& call);

 private:
  void begin_process(Thread& thread, std::uint32_t number);
  // Takes one event that has nothing to it but its value.
  std::int64_t take(Thread& thread, const Expectation& expected);

  long attempt(Thread& thread, Syscall& call);
  long replay_result(Thread& thread, Syscall& call, const SyscallInfo* info);
  void replay_fork(Thread& thread, Syscall& call, const Event& entry);
  void replay_exec(Thread& thread, Syscall& call, const Event& entry);

  void take_mutex(Thread& thread, Address mutex, int result);
  int unlock_mutex(Thread& thread, const RealCall& real);
  int replay_failure_inside(Thread& thread, const Expectation& expected, const RealCall& real);
  int await_initialised(Thread& thread, const Expectation& expected);

  int events_descriptor_ = -1;
  Bytes file_;
  std::vector<Chunk> index_;
  Script* script_ = nullptr;
};

}  // namespace retread
