// What both ways of recording log: system calls, clocks, signals, modules and the lives of threads.
#pragma once

#include "recorder/in_process/checks.h"
#include "recorder/in_process/log_writer.h"
#include "runtime/base/lock.h"
#include "runtime/mode.h"

namespace retread {

struct Baton;

// A thread's state while it is recorded.
struct Journal {
  Journal(const Thread& thread, std::uint32_t process, bool enabled) : writer(thread, process, enabled) {}

  LogWriter writer;
  Payload payload;
  std::vector<Span> spans;
  // A number that a failed execve has left over, for the next try along the path.
  std::uint32_t unused_process = 0;
  // See baton.h: the one that it has taken last, and that one's state since.
  Baton* baton = nullptr;
  std::uint32_t holds_baton_as = 0;
  bool maps_stack = false;  // by its last mmap

  // Parallel mode.
  LoadMemory loads;
  std::uint32_t skipped_entries = 0;  // the bits of those that count among the writer's skipped loads
  Address atomic_address = 0;         // non-zero between the two probes of an atomic instruction
  SharedClock* atomic_clock = nullptr;
  std::uint64_t value_before = 0;
  std::uint64_t last_collision = 0;  // when it has found such a clock locked, in cycles
  // See cancellation_word.h: the instructions that may go unlogged, and the word's entry during one.
  std::array<const Probe*, 2> quiet_swaps{};
  LoadMemory::Entry* swapping = nullptr;

  // Serial mode.
  std::uint64_t steps_at_end_of_slice = 0;
  std::uint64_t steps_on_clock = 0;
  std::uint32_t futile_steps = 0;
};

inline Journal& journal_of(const Thread& thread) { return *static_cast<Journal*>(thread.mode_state); }

// A lock whose holders' events are ordered as they held it.
struct OrderedLock {
  Lock lock;
  SharedClock clock{0};

  void acquire(LogWriter& writer) {
    lock.lock();
    writer.follow(clock);
  }
  void release(const LogWriter& writer) {
    writer.publish(clock);
    lock.unlock();
  }
};

class Recorder : public Mode {
 public:
  void program_started(Thread& main, Address initial_stack) override;
  void program_probed() override;
  Module* admit_module(Thread& thread, Address elf_header, std::string_view path, bool is_program) override;
  void thread_created(Thread& parent, Thread& child) override;
  void thread_started(Thread& thread, Birth birth, const Syscall& call) override;
  long syscall(Thread& thread, Syscall& call) override;
  std::int64_t read_clock(Thread& thread, clockid_t clock) override;
  std::uint64_t instruction_result(Thread& thread, ProbeKind kind, std::uint64_t actual) override;
  void lock_heap(Thread& thread, Lock& lock) override;
  void delivering(Thread& thread, const Delivery& delivery) override;
  void give_up(Thread& thread, const Text& reason) override;

  // For a thread that has replayed its log up to `time`, and goes on with it.
  void continue_log(Thread& thread, std::uint64_t time);

 protected:
  ~Recorder() = default;

  virtual void open_journal(Thread& thread);
  // Logs the thread's exit and frees its journal. Returns the event's time.
  static std::uint64_t close_journal(Thread& thread);
  virtual long execute(Thread& thread, Syscall& call) { return perform(thread, call); }
  virtual std::int64_t sample_clock(Thread& thread, clockid_t clock) {
    return Mode::read_clock(thread, clock);
  }
  // For a stream that another thread is writing to. False when a signal must be handled first.
  virtual bool wait_for_stream(Thread& thread, std::size_t stream);

 private:
  [[gnu::always_inline]] inline long attempt(Thread& thread, Syscall& call);
  long attempt_clone(Thread& thread, Syscall& call, const SyscallInfo& info);
  long attempt_mapping(Thread& thread, Syscall& call, const SyscallInfo& info);
  long attempt_write(Thread& thread, Syscall& call, const SyscallInfo& info, std::size_t stream);
  long execute_and_log(Thread& thread, Syscall& call, const SyscallInfo* info);
  long execute_async_io(Thread& thread, const Syscall& call);
  // The processor mispredicts each return that follows a system call, so the usual way is kept shallow.
  [[gnu::always_inline]] inline long execute_and_log_inline(Thread& thread, Syscall& call,
                                                            const SyscallInfo* info);
  static void log_entry(Thread& thread, Syscall& call, const SyscallInfo* info, bool begins_process = false);
  void begin_process(Thread& thread, std::uint32_t number);

  std::uint32_t process_ = 0;
  bool enabled_ = false;
  // Addresses and thread numbers are handed out under this.
  OrderedLock layout_;
  SharedClock heap_clock_{0};
};

}  // namespace retread
