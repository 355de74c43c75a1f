// Records threads that run on all cores at once.
//
// Synchronisation calls are logged as a whole, with what libc does inside them left out: its fast paths turn
// on plain loads that no replay could repeat. All other atomic instructions are logged one by one, which
// covers libc's private locks and the program's own lock-free code. Objects share a fixed table of clocks by
// a hash of their address; a collision only orders two events that needed no order.
#pragma once

#include "recorder/in_process/recorder.h"

namespace retread {

class ParallelRecorder : public Recorder {
 public:
  ParallelRecorder();

  void thread_started(Thread& thread, Birth birth, const Syscall& call) override;
  Handoff thread_exiting(Thread& thread) override;
  long syscall(Thread& thread, Syscall& call) override;
  std::int64_t read_clock(Thread& thread, clockid_t clock) override;
  std::uint64_t instruction_result(Thread& thread, ProbeKind kind, std::uint64_t actual) override;
  void before_atomic(Thread& thread, const Probe& probe, Address address) override;
  void after_atomic(Thread& thread, const Probe& probe, std::uint64_t old_value) override;
  void atomic_faulted(Thread& thread) override;
  std::uint64_t load(Thread& thread, Address address, std::size_t size) override;
  int sync(Thread& thread, const SyncCall& call, const RealCall& real) override;
  bool sync_at_once(Thread& thread, SyncOp op, pthread_mutex_t& mutex) override;
  void sync_cancelled(Thread& thread, const SyncCall& call) override;
  bool turns_here(Thread& thread) override;
  void resuming(Thread& thread) override;
  [[nodiscard]] std::int64_t signal_patience() const override;
  void delivering(Thread& thread, const Delivery& delivery) override;

  // Logs how a call that may wait has ended.
  void log_acquisition(Thread& thread, const SyncCall& call, int result);

 private:
  static constexpr unsigned table_bits = 14;
  using Table = std::array<SharedClock, std::size_t{1} << table_bits>;
  struct Tables {
    Table objects;
    // A time shifted left by one. The low bit is a lock, held across the instruction.
    Table atomics;
  };

  [[gnu::always_inline]] inline SharedClock& slot(Table& table, Address address);
  [[gnu::always_inline]] inline void log_lock(Thread& thread, Address mutex, int result);
  [[gnu::always_inline]] inline void log_unlock(Thread& thread, Address mutex);
  void begin_atomic(Journal& journal, const Probe& probe, Address address);
  void log_atomic(Thread& thread, const Probe& probe, std::uint64_t old_value);
  std::uint64_t ordered_load(Journal& journal, Address address, std::size_t size);
  int lock_mutex(Thread& thread, const SyncCall& call, const RealCall& real);
  int unlock_mutex(Thread& thread, const SyncCall& call, const RealCall& real);
  int log_other_call(Thread& thread, const SyncCall& call, const RealCall& real);

  Tables* tables_;
};

}  // namespace retread
