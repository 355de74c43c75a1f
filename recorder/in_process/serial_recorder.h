// Records a run under the serial scheduler.
//
// Only one thread runs, so nothing about synchronisation needs logging but where threads were preempted, as a
// count of their steps. An event's time is when its thread went on, which is all that a replay needs to
// switch at the same points.
#pragma once

#include "recorder/in_process/recorder.h"
#include "runtime/serial/serial_kernel.h"

namespace retread {

class SerialRecorder final : public Recorder {
 public:
  explicit SerialRecorder(Strategy& strategy) : strategy_(strategy) {}

  void program_started(Thread& main, Address initial_stack) override;
  Module* admit_module(Thread& thread, Address elf_header, std::string_view path, bool is_program) override;
  void give_up(Thread& thread, const Text& reason) override;
  void thread_created(Thread& parent, Thread& child) override;
  void thread_started(Thread& thread, Birth birth, const Syscall& call) override;
  Handoff thread_exiting(Thread& thread) override;
  long syscall(Thread& thread, Syscall& call) override;
  std::uint64_t instruction_result(Thread& thread, ProbeKind kind, std::uint64_t actual) override;
  void delivering(Thread& thread, const Delivery& delivery) override;
  void after_atomic(Thread& thread, const Probe& probe, std::uint64_t old_value) override;
  std::uint64_t load(Thread& thread, Address address, std::size_t size) override;
  void reached_sync(Thread& thread, const SyncCall& call) override;
  void steps_exhausted(Thread& thread) override;
  [[nodiscard]] std::int64_t signal_patience() const override;
  void hold(Thread& thread, kernel::FutexWord& word, std::uint32_t expected,
            std::int64_t nanoseconds) override;
  void let_go(kernel::FutexWord& word) override { scheduler_->wake(address_of(&word), INT_MAX); }
  std::int64_t now() override { return scheduler_->clock().now(); }

  // For a process that is loaded once and forked for each run. Its start is logged only by the second call.
  void rehearse() { rehearsing_ = true; }
  void begin_in_earnest(Thread& main, Address initial_stack);

  [[nodiscard]] static std::uint64_t steps_of(const Thread& thread);
  // For a strategy that watches the program. The scheduler gets to choose at the thread's next step,
  void switch_at_next_step(Thread& thread) { set_slice(thread, 1); }
  // or at the one just counted, whose instruction has not run yet, if it has not chosen there already.
  [[nodiscard]] static bool may_switch_now(const Thread& thread);
  // Time passes quickly for a thread that only waits.
  void note_spinning();

 private:
  struct RehearsedModule {
    Address elf_header;
    Address window;
    Text path;
  };

  void open_journal(Thread& thread) override;
  long execute(Thread& thread, Syscall& call) override;
  std::int64_t sample_clock(Thread& thread, clockid_t clock) override;
  bool wait_for_stream(Thread& thread, std::size_t stream) override;

  void start_scheduler(Thread& main);
  void note_event(const Thread& thread);
  void mark_progress(Thread& thread, std::uint64_t steps) const;
  void set_slice(Thread& thread, std::int64_t steps);
  void note_progress(Thread& thread, LoadMemory::Entry seen);

  Strategy& strategy_;
  Scheduler* scheduler_ = nullptr;
  SerialKernel* kernel_ = nullptr;
  SharedClock clock_{0};
  std::uint64_t steps_at_last_event_ = 0;  // of the running thread
  std::vector<const Thread*> held_;        // since their last step
  bool rehearsing_ = false;
  std::vector<RehearsedModule> rehearsed_;
};

}  // namespace retread
