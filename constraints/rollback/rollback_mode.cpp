#include "constraints/rollback/rollback_mode.h"

#include <fcntl.h>
#include <sys/mman.h>

#include "constraints/rollback/process_settings.h"
#include "constraints/rollback/steering.h"
#include "recorder/events_file.h"
#include "recorder/output_streams.h"
#include "recorder/parallel_recorder.h"
#include "replayer/replayer.h"
#include "runtime/libc_thread.h"
#include "runtime/runtime.h"
#include "runtime/wrappers/real.h"

namespace retread {
namespace {

constexpr std::int64_t endless_patience = INT64_MAX / 2;

// A replay takes only mutexes for real. Whatever else a thread has taken, it must hold when it goes on.
void take_effect(const SyncCall& call, const RealCall& real, int result) {
  using enum SyncOp;
  if (call.op == rwlock_unlock || call.op == spin_unlock || call.op == sem_post ||
      (call.op == guard_acquire && result == 1)) {
    real();
  } else if (result == 0 &&
             (call.op == read_lock || call.op == write_lock || call.op == spin_lock || call.op == sem_wait)) {
    // The release before it has had its turn, and is about to take effect too.
    while (real() != 0) kernel::call(SYS_sched_yield);
  }
}

// A process that these bind to a file cannot be replaced.
bool binds_process(const Syscall& call, long result) {
  const bool locks = call.number == SYS_fcntl && (call.integer(1) == F_SETLK || call.integer(1) == F_SETLKW);
  const bool shares = call.number == SYS_mmap && (call.integer(3) & MAP_SHARED) != 0 &&
                      call.integer(4) >= 0 && (call.integer(2) & PROT_WRITE) != 0;
  return (locks || shares) && !kernel::failed(result);
}

class RollbackMode final : public Mode {
 public:
  void program_started(Thread& main, Address initial_stack) override {
    RollbackPlan& plan = runtime.session->rollback;
    if (runtime.process.link.process == 0) plan.stack_cache_lock = libc_thread::stack_cache_lock();
    if (runtime.process.link.process != 0 || plan.kept_events.size == 0)
      return recorder_.program_started(main, initial_stack);
    for (const std::uint64_t kept : runtime.session->view<std::uint64_t>(plan.kept_events))
      events_to_replay_ += kept;
    for (const int descriptor : runtime.session->view<int>(plan.closed_on_exec))
      kernel::call(SYS_fcntl, descriptor, F_SETFD, FD_CLOEXEC);
    if (events_file::open() != 0) fail_replay(Text() << "cannot open its log");
    phase_ = replaying;
    replaced_process_ = true;
    set_replays(main, true);
    settings_.start(main);
    replayer_.program_started(main, initial_stack);
    settings_.note_thread(main);
  }

  Module* admit_module(Thread& thread, Address elf_header, std::string_view path, bool is_program) override {
    return mode_for(thread).admit_module(thread, elf_header, path, is_program);
  }

  void thread_created(Thread& parent, Thread& child) override {
    set_replays(child, replays(parent));
    if (replays(parent)) return settings_.inherit(parent, child);
    recorder_.thread_created(parent, child);
    if (steering_.active()) steering_.expect(child);
  }

  void thread_started(Thread& thread, Birth birth, const Syscall& call) override {
    if (birth == Birth::fork) steering_.end();
    if (replays(thread)) settings_.note_thread(thread);
    mode_for(thread).thread_started(thread, birth, call);
    after_event(thread);
  }

  Handoff thread_exiting(Thread& thread) override {
    if (!replays(thread) && steering_.active()) steering_.release(thread);
    return replays(thread) ? replayer_.thread_exiting(thread) : recorder_.thread_exiting(thread);
  }

  long syscall(Thread& thread, Syscall& call) override {
    const bool logged = thread.wrapper_depth == 0 || !is_part_of_waiting(call);
    if (replays(thread) && !logged) return Mode::syscall(thread, call);
    if (&mode_for(thread) == &recorder_) return live_syscall(thread, call);
    const long result = replayer_.syscall(thread, call);
    if (binds_process(call, result))
      fail_replay(Text() << "it has locked or shared a file, which a new process cannot take over");
    if (!settings_.redo(thread, call, result))
      fail_replay(Text() << "a new process cannot repeat its " << find_syscall(call.number)->name);
    after_event(thread);
    return result;
  }

  std::int64_t read_clock(Thread& thread, clockid_t clock) override {
    return mode_for(thread).read_clock(thread, clock);
  }

  std::uint64_t instruction_result(Thread& thread, ProbeKind kind, std::uint64_t actual) override {
    return mode_for(thread).instruction_result(thread, kind, actual);
  }

  void before_atomic(Thread& thread, const Probe& probe, Address address) override {
    mode_for(thread).before_atomic(thread, probe, address);
  }

  void after_atomic(Thread& thread, const Probe& probe, std::uint64_t old_value) override {
    current_mode(thread).after_atomic(thread, probe, old_value);
    after_event(thread);
  }

  void atomic_faulted(Thread& thread) override { current_mode(thread).atomic_faulted(thread); }

  std::uint64_t load(Thread& thread, Address address, std::size_t size) override {
    return mode_for(thread).load(thread, address, size);
  }

  int sync(Thread& thread, const SyncCall& call, const RealCall& real) override {
    if (replays(thread) && track_of(thread).exhausted()) go_live(thread);
    if (!replays(thread)) return live_sync(thread, call, real);
    const Track& track = track_of(thread);
    const bool ends_here =
        track.next.kind == EventKind::sync_entry && track.events_done + 1 == track.events_kept;
    if (ends_here) return end_in_wait(thread, call);
    const int result = replayer_.sync(thread, call, real);
    take_effect(call, real, result);
    after_event(thread);
    return result;
  }

  void sync_cancelled(Thread& thread, const SyncCall& call) override {
    current_mode(thread).sync_cancelled(thread, call);
  }
  void lock_heap(Thread& thread, Lock& lock) override { mode_for(thread).lock_heap(thread, lock); }

  // The code after a thread's last kept event must not run before the steering begins.
  void resuming(Thread& thread) override {
    if (replays(thread)) replayer_.resuming(thread);
    if (&mode_for(thread) == &replayer_) return;
    recorder_.resuming(thread);
    if (steering_.active() && thread.wrapper_depth == 0) steering_.take(thread);
  }

  [[nodiscard]] std::int64_t signal_patience() const override { return recorder_.signal_patience(); }

  void handle_signals(Thread& thread, Moment moment, const Interrupted& interrupted) override {
    current_mode(thread).handle_signals(thread, moment, interrupted);
  }

  void handle_fault(Thread& thread, const siginfo_t& info, const Interrupted& interrupted) override {
    mode_for(thread).handle_fault(thread, info, interrupted);
  }

  void delivering(Thread& thread, const Delivery& delivery) override {
    const bool own_doing =
        delivery.moment == Moment::fault || delivery.info.si_pid == kernel::call(SYS_getpid);
    if (delivery.handler == SignalAction::default_action && means_crash(delivery.info.si_signo) &&
        own_doing) {
      offer_rollback(thread, delivery.info.si_signo);
    }
    current_mode(thread).delivering(thread, delivery);
  }

  void about_to_abort(Thread& thread) override {
    if (&mode_for(thread) == &recorder_) offer_rollback(thread, SIGABRT);
  }

  void give_up(Thread& thread, const Text& reason) override { current_mode(thread).give_up(thread, reason); }

 private:
  enum : std::uint32_t { live, replaying, switching };

  // No scheduler runs in parallel mode, so its field is free.
  static bool replays(const Thread& thread) { return thread.scheduler_state != nullptr; }
  void set_replays(Thread& thread, bool replays) { thread.scheduler_state = replays ? this : nullptr; }

  Mode& current_mode(const Thread& thread) {
    return replays(thread) ? static_cast<Mode&>(replayer_) : recorder_;
  }

  // For an event that is about to begin. What libc does inside a wrapped call belongs to that call.
  Mode& mode_for(Thread& thread) {
    if (replays(thread) && thread.wrapper_depth == 0 && track_of(thread).exhausted()) go_live(thread);
    return current_mode(thread);
  }

  void after_event(Thread& thread) const {
    if (replays(thread) ? track_of(thread).exhausted() : steering_.active()) thread.resumes_slowly = true;
  }

  static void offer_rollback(const Thread& thread, int signal) {
    if (thread.process->borrows_memory) return;
    const auto process = static_cast<std::uint32_t>(runtime.process.link.process);
    ask_supervisor({.topic = Question::Topic::failing, .process = process, .signal = signal},
                   endless_patience);
  }

  void go_live(Thread& thread) {
    Track* track = &track_of(thread);
    for (std::uint32_t seen = phase_; seen != live; seen = phase_) {
      const bool all_replayed = runtime.session->replay_progress >= events_to_replay_;
      if (seen == replaying && all_replayed && phase_.compare_exchange_strong(seen, switching)) {
        switch_process(thread);
      } else {
        kernel::futex_wait(phase_, seen, kernel::nanoseconds_per_millisecond);
      }
    }
    recorder_.continue_log(thread, track->last_time);
    set_replays(thread, false);
    stop_signal_timer(thread);
    settings_.install_mask(thread);
    steering_.take(thread);
  }

  void switch_process(Thread& thread) {
    ask_supervisor({.topic = Question::Topic::resuming}, endless_patience);
    replayer_.close_events();
    output_streams::start();
    settings_.install_actions(thread);
    steering_.begin(runtime.session->rollback);
    phase_ = live;
    kernel::futex_wake(phase_);
  }

  // The thread's part of the log ends where it has begun to wait. A condition wait ends as POSIX lets any
  // end.
  int end_in_wait(Thread& thread, const SyncCall& call) {
    if (call.op != SyncOp::cond_wait)
      fail_replay(Text() << "its log cannot be cut inside " << name_of(call.op));
    const bool released = replayer_.enter_wait(thread, call);
    go_live(thread);
    if (released) real::pthread_mutex_lock(pointer_to<pthread_mutex_t>(call.mutex));
    recorder_.log_acquisition(thread, call, 0);
    after_event(thread);
    return 0;
  }

  int live_sync(Thread& thread, const SyncCall& call, const RealCall& real) {
    const int result = recorder_.sync(thread, call, real);
    after_event(thread);
    return result;
  }

  long live_syscall(Thread& thread, Syscall& call) {
    if (!replaced_process_) return recorder_.syscall(thread, call);
    if (steering_.active()) steer_before(thread, call);
    const long result = recorder_.syscall(thread, call);
    after_event(thread);
    return result;
  }

  void steer_before(const Thread& thread, const Syscall& call) {
    const std::optional<WaitKind> wait = wait_kind_of(call);
    const SyscallInfo* info = find_syscall(call.number);
    if (info != nullptr && info->handling == Handling::writes) steering_.note_write(thread);
    if (wait == WaitKind::outside) steering_.note_outside_wait(thread);
    if (wait == WaitKind::sleep && call.number != SYS_sched_yield) {
      steering_.note_sleep(thread);
    } else if (wait) {
      steering_.release(thread);
    }
  }

  // Calls are logged as the program makes and sees them.
  class Continuation final : public ParallelRecorder {
   public:
    explicit Continuation(const RollbackMode& owner) : owner_(owner) {}

   private:
    long execute(Thread& thread, Syscall& call) override {
      if (!owner_.replaced_process_) return perform(thread, call);
      const auto given = call.arguments;
      owner_.settings_.translate_arguments(call);
      const long result = perform(thread, call);
      call.arguments = given;
      return owner_.settings_.translate_result(thread, call, result);
    }

    const RollbackMode& owner_;
  };

  Continuation recorder_{*this};
  Replayer replayer_;
  ProcessSettingsReplay settings_;
  Steering steering_;
  kernel::FutexWord phase_{live};
  std::uint64_t events_to_replay_ = 0;
  bool replaced_process_ = false;
};

}  // namespace

Mode* make_rollback_mode() { return new RollbackMode; }

}  // namespace retread
