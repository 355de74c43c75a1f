// Records a run under the serial scheduler.
//
// Only one thread runs, so nothing about synchronisation needs logging but where threads were preempted, as a
// count of their steps. An event's time is when its thread went on, which is all that a replay needs to
// switch at the same points.
#pragma once

#include "recorder/recorder.h"
#include "runtime/serial/serial_kernel.h"

namespace retread {

class SerialRecorder final : public Recorder {
 public:
  explicit SerialRecorder(Strategy& strategy) : strategy_(strategy) {}

  void program_started(Thread& main, Address initial_stack) override;
  void thread_created(Thread& parent, Thread& child) override;
  void thread_started(Thread& thread, Birth birth, const Syscall& call) override;
  Handoff thread_exiting(Thread& thread) override;
  void after_atomic(Thread& thread, const Probe& probe, std::uint64_t old_value) override;
  std::uint64_t load(Thread& thread, Address address, std::size_t size) override;
  void reached_sync(Thread& thread, const SyncCall& call) override;
  void steps_exhausted(Thread& thread) override;
  [[nodiscard]] std::int64_t signal_patience() const override;

 private:
  void open_journal(Thread& thread) override;
  long execute(Thread& thread, Syscall& call) override;
  std::int64_t sample_clock(Thread& thread, clockid_t clock) override;
  bool wait_for_stream(Thread& thread, std::size_t stream) override;

  void start_scheduler(Thread& main);
  void set_slice(Thread& thread, std::int64_t steps);
  void note_progress(Thread& thread, LoadMemory::Entry seen);

  Strategy& strategy_;
  Scheduler* scheduler_ = nullptr;
  SerialKernel* kernel_ = nullptr;
  SharedClock clock_{0};
};

}  // namespace retread
