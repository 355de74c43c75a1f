// Records a process that can be checkpointed, and that may have been rolled back. Its calls are logged as the
// program makes and sees them.
#pragma once

#include "constraints/rollback/in_process/checkpointer.h"
#include "constraints/rollback/in_process/kernel_state.h"
#include "recorder/in_process/parallel_recorder.h"

namespace retread {

class LiveRecorder final : public ParallelRecorder {
 public:
  LiveRecorder(const Checkpointer& checkpointer, Seats& seats) : checkpointer_(checkpointer), seats_(seats) {}

  // For a call with which libc waits or wakes inside a wrapped function.
  long wait(Thread& thread, Syscall& call) {
    Seat& seat = seat_of(thread);
    const int command = call.integer(1) & FUTEX_CMD_MASK;
    const bool rests = seat.resume.sync != nullptr && call.number == SYS_futex &&
                       (command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET);
    for (;;) {
      seat.wait = &call;
      const long result = checkpointer_.enter_kernel(seat, call, rests ? Seat::resting : Seat::busy);
      if (result != restart_syscall) return result;
      handle_signals(thread, Moment::before_event, {.registers = call.registers});
    }
  }

  void handle_signals(Thread& thread, Moment moment, const SignalContext& interrupted) override {
    if (thread.held.number == 0) return;
    thread.unlogged_call = -1;
    const InHandler scope(seat_of(thread));
    Mode::handle_signals(thread, moment, interrupted);
  }

  void handle_fault(Thread& thread, const siginfo_t& info, const SignalContext& interrupted) override {
    const InHandler scope(seat_of(thread));
    Mode::handle_fault(thread, info, interrupted);
  }

  bool translates_ids = false;

 private:
  // The vDSO's code is not the runtime's, so a nudge could take it for the program's.
  std::int64_t sample_clock(Thread& thread, clockid_t clock) override {
    seat_of(thread).reads_clock = true;
    const std::int64_t reading = ParallelRecorder::sample_clock(thread, clock);
    seat_of(thread).reads_clock = false;
    return reading;
  }

  long execute(Thread& thread, Syscall& call) override {
    checkpointer_.linger_if_freezing();
    thread.unlogged_call = static_cast<int>(call.number);
    const SyscallInfo* info = find_syscall(call.number);
    // Those from `memory` on change the process itself.
    const bool rests = thread.wrapper_depth == 0 && (info == nullptr || info->handling < Handling::memory);
    const Seat::State state = rests ? Seat::resting : Seat::busy;
    if (!translates_ids) return checkpointer_.enter_kernel(seat_of(thread), call, state);
    if (call.number == SYS_gettid && thread.wrapper_depth == 0) return known_id_of(thread);
    if (!takes_ids(call)) return checkpointer_.enter_kernel(seat_of(thread), call, state);
    Syscall translated = call;
    translate_ids(seats_, translated);
    return checkpointer_.enter_kernel(seat_of(thread), translated, state);
  }

  const Checkpointer& checkpointer_;
  Seats& seats_;
};

}  // namespace retread
