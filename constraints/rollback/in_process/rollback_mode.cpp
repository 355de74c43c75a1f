#include "constraints/rollback/in_process/rollback_mode.h"

#include <sched.h>
#include <sys/mman.h>

#include "constraints/guards/in_process/warden.h"
#include "constraints/rollback/in_process/berth.h"
#include "constraints/rollback/in_process/checkpointer.h"
#include "constraints/rollback/in_process/homecoming.h"
#include "constraints/rollback/in_process/live_recorder.h"
#include "constraints/rollback/in_process/steering.h"
#include "recorder/in_process/output_streams.h"
#include "replayer/in_process/replayer.h"
#include "runtime/loader.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/clone.h"
#include "runtime/ticking/fibers.h"
#include "runtime/ticking/ticks.h"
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

class RollbackMode final : public Mode, public Snapshot::Heir {
 public:
  explicit RollbackMode(Observers (*make_observers)(Session&)) : make_observers_(make_observers) {}

  void program_started(Thread& main, Address initial_stack) override {
    seats_.add(main).mask = block_signals(0);
    read_actions(main);
    recorder_.program_started(main, initial_stack);
  }

  void program_probed() override {
    Thread& main = *current_thread;
    recorder_.program_probed();
    move_in();
    if (berth_ == nullptr || !is_first(*berth_)) return;
    checkpointer_.want_first();
    if (checkpointer_.calls() && checkpointer_.rest(seat_of(main), true)) go_on_restored(main);
  }

  Module* admit_module(Thread& thread, Address elf_header, std::string_view path, bool is_program) override {
    return mode_for(thread, {EventKind::module, elf_header})
        .admit_module(thread, elf_header, path, is_program);
  }

  void thread_created(Thread& parent, Thread& child) override {
    Seat& seat = seats_.add(child);
    seat.replays = replays(parent);
    seat.mask = seat_of(parent).mask;
    if (seat.replays) return;
    recorder_.thread_created(parent, child);
    if (steering_.active()) steering_.expect(child);
  }

  void thread_started(Thread& thread, Birth birth, const Syscall& call) override {
    if (birth == Birth::fork) {
      steering_.end();
      checkpointer_.switch_off();
      seats_.keep_only(seat_of(thread));
      recorder_.translates_ids = false;
    }
    mode_for(thread).thread_started(thread, birth, call);
    if (birth == Birth::fork) move_in();
    after_event(thread);
  }

  Handoff thread_exiting(Thread& thread) override {
    // An exit gives the thread's memory back first, and the kept events may end there.
    Mode& mode = mode_for(thread, {EventKind::syscall, SYS_exit});
    if (!replays(thread) && steering_.active()) steering_.release(thread);
    if (thread.id == ThreadId::main && !replays(thread)) note_binding(SYS_exit);
    const Handoff handoff = mode.thread_exiting(thread);
    seats_.remove(seat_of(thread));
    return handoff;
  }

  long syscall(Thread& thread, Syscall& call) override {
    if ((call.number == SYS_clone || call.number == SYS_clone3) && decode_clone(call).has(CLONE_THREAD))
        [[unlikely]] {
      checkpointer_.want_first();
    }
    // The processor mispredicts each return that follows a system call, so the usual way is kept shallow.
    if (thread.wrapper_depth == 0 && !replays(thread) && !checkpointer_.calls()) [[likely]] {
      return live_syscall(thread, call);
    }
    return any_syscall(thread, call);
  }

  [[gnu::noinline]] long any_syscall(Thread& thread, Syscall& call) {
    if (thread.wrapper_depth != 0 && is_part_of_waiting(call))
      return replays(thread) ? Mode::syscall(thread, call) : wait_live(thread, call);
    if (call.registers != nullptr && thread.wrapper_depth == 0) rest_if_called(thread);
    return repeat_syscall(thread, call);
  }

  long repeat_syscall(Thread& thread, Syscall& call) {
    for (;;) {
      // A handler may take the thread beyond the end of what it replays.
      if (replays(thread)) handle_signals(thread, Moment::before_event, {.registers = call.registers});
      const long result = replays(thread) && still_replays(thread, entry_of(call))
                              ? replay_syscall(thread, call)
                              : live_syscall(thread, call);
      if (result != restart_syscall) return result;
    }
  }

  std::int64_t read_clock(Thread& thread, clockid_t clock) override {
    if (thread.wrapper_depth == 0) rest_if_called(thread);
    if (replays(thread) && thread.wrapper_depth == 0) handle_signals(thread, Moment::before_event, {});
    return mode_outside_wrappers(thread, {EventKind::clock, static_cast<std::uint32_t>(clock)})
        .read_clock(thread, clock);
  }

  std::uint64_t instruction_result(Thread& thread, ProbeKind kind, std::uint64_t actual) override {
    return mode_outside_wrappers(thread, {EventKind::instruction, static_cast<std::uint64_t>(kind)})
        .instruction_result(thread, kind, actual);
  }

  void before_atomic(Thread& thread, const Probe& probe, Address address) override {
    replays(thread) ? before_replayed_atomic(thread, probe, address)
                    : recorder_.before_atomic(thread, probe, address);
  }

  void after_atomic(Thread& thread, const Probe& probe, std::uint64_t old_value) override {
    replays(thread) ? replayer_.after_atomic(thread, probe, old_value)
                    : recorder_.after_atomic(thread, probe, old_value);
    after_event(thread);
    if (checkpointer_.calls()) thread.resumes_slowly = true;
  }

  void atomic_faulted(Thread& thread) override { current_mode(thread).atomic_faulted(thread); }

  std::uint64_t load(Thread& thread, Address address, std::size_t size) override {
    return replays(thread) ? mode_for(thread).load(thread, address, size)
                           : recorder_.load(thread, address, size);
  }

  int sync(Thread& thread, const SyncCall& call, const RealCall& real) override {
    rest_if_called(thread);
    if (replays(thread)) handle_signals(thread, Moment::before_event, {});
    if (has_replayed_all(thread)) go_live(thread);
    if (!replays(thread)) return live_sync(thread, call, real);
    if (call.op == SyncOp::destroy) return real();
    const bool waits = call.op == SyncOp::cond_wait;
    if (!still_replays(thread, {waits ? EventKind::sync_entry : event_kind_of(call.op), call.object}))
      return live_sync(thread, call, real);
    if (waits) return finish_wait(thread, call, real, replayer_.enter_wait(thread, call));
    return replayed(thread, call, real, replayer_.finish_sync(thread, call, real, false));
  }

  bool sync_at_once(Thread& thread, SyncOp op, pthread_mutex_t& mutex) override {
    if (replays(thread) || checkpointer_.calls() || steering_.active() || seat_of(thread).woke_for_nothing)
      return false;
    return recorder_.sync_at_once(thread, op, mutex);
  }

  void sync_cancelled(Thread& thread, const SyncCall& call) override {
    current_mode(thread).sync_cancelled(thread, call);
  }
  void lock_heap(Thread& thread, Lock& lock) override {
    (runtime.threaded ? mode_for(thread, {EventKind::heap, 0}) : mode_for(thread)).lock_heap(thread, lock);
  }

  // The code after a thread's last kept event must not run before the steering begins.
  void resuming(Thread& thread) override {
    // A release that has had its turn must take effect before the thread pauses.
    if (replays(thread) && thread.wrapper_depth != 0) return;
    // No event would come to end a pause, but for one that ends when a guard was handed over.
    if (has_replayed_all(thread) && (stops_here(thread) || track_of(thread).next.handed_over == 0))
      track_of(thread).segment_begins = false;
    if (replays(thread)) replayer_.resuming(thread);
    if ((replays(thread) && !stops_here(thread)) || &mode_for(thread) == &replayer_) return;
    recorder_.resuming(thread);
    if (thread.wrapper_depth != 0) return;
    while (steering_.active() && !steering_.take(thread, &checkpointer_)) {
      if (rest_if_called(thread)) return;
    }
    rest_if_called(thread);
  }

  void steps_exhausted(Thread& thread) override { current_mode(thread).steps_exhausted(thread); }

  [[nodiscard]] std::int64_t signal_patience() const override { return recorder_.signal_patience(); }

  void handle_signals(Thread& thread, Moment moment, const SignalContext& interrupted) override {
    if (replays(thread)) {
      const Track& track = track_of(thread);
      if (moment == Moment::anywhere && thread.wrapper_depth == 0 && has_replayed_all(thread)) {
        go_live(thread);
      } else if (is_signal_due(track, moment)) {
        follow_replayed_signal(thread, static_cast<int>(track.next.object));
        replayer_.handle_signals(thread, moment, interrupted);
      } else {
        return;
      }
      return return_from_handler(thread, interrupted);
    }
    recorder_.handle_signals(thread, moment, interrupted);
    if (moment != Moment::anywhere || thread.wrapper_depth != 0 || !rest_if_called(thread)) return;
    if (replays(thread)) return_from_handler(thread, interrupted);
  }

  void handle_fault(Thread& thread, const siginfo_t& info, const SignalContext& interrupted) override {
    if (!replays(thread)) return recorder_.handle_fault(thread, info, interrupted);
    // One that is not kept happens again in the live process, or not at all.
    if (!still_replays(thread, fault_of(info))) return return_from_handler(thread, interrupted);
    follow_replayed_signal(thread, info.si_signo);
    replayer_.handle_fault(thread, info, interrupted);
    return_from_handler(thread, interrupted);
  }

  void delivering(Thread& thread, const Delivery& delivery) override {
    // A cut drops `tgkill` and keeps `kill`, whose signal would so be lost.
    const bool own_doing =
        delivery.moment == Moment::fault ||
        (delivery.info.si_code == SI_TKILL && delivery.info.si_pid == kernel::call(SYS_getpid));
    const int signal = delivery.info.si_signo;
    // A handler that is good for one time only is there to report the crash.
    const bool is_fatal =
        signal == SIGABRT ||
        thread.process->actions[static_cast<std::size_t>(signal)].handler == SignalAction::default_action;
    if (is_fatal && means_crash(signal) && own_doing)
      offer_rollback(thread, {.topic = Question::Topic::failing,
                              .signal = signal,
                              .is_fault = delivery.moment == Moment::fault});
    current_mode(thread).delivering(thread, delivery);
  }

  void about_to_abort(Thread& thread) override {
    if (&mode_for(thread) == &recorder_)
      offer_rollback(thread, {.topic = Question::Topic::failing, .signal = SIGABRT, .is_fault = true});
  }

  // A replay may have no guards, and has to run the two threads' code in the same order all the same.
  void hold(Thread& thread, kernel::FutexWord& word, std::uint32_t expected,
            std::int64_t nanoseconds) override {
    Mode::hold(thread, word, expected, nanoseconds);
    if (!replays(thread)) journal_of(thread).writer.note_handover();
  }
  void let_go(kernel::FutexWord& word) override {
    if (!replays(*current_thread)) journal_of(*current_thread).writer.note_handover();
    Mode::let_go(word);
  }

  void about_to_violate(Thread& thread, bool is_presumed, bool too_early) override {
    if (!replays(thread) && !seat_of(thread).woke_for_nothing)
      offer_rollback(
          thread, {.topic = Question::Topic::violating, .is_presumed = is_presumed, .too_early = too_early});
  }

  void give_up(Thread& thread, const Text& reason) override { current_mode(thread).give_up(thread, reason); }

  void restored(int descriptor) override {
    checkpointer_.switch_off();
    steering_.end();
    only_replays_ = !runtime.session->succession.replaces;
    runtime.process.private_descriptor = -1;
    std::vector<Thread*> threads;
    std::vector<Journal*> journals;
    for (Seat* seat : seats_.all) {
      seat->state = Seat::running;
      seat->thread.held = {};
      seat->thread.unlogged_call = -1;
      back_out_of_wait(*seat);
      journals.push_back(&journal_of(*threads.emplace_back(&seat->thread)));
    }
    begin_replay();
    replayer_.begin_at_checkpoint(threads, descriptor);
    for (std::size_t index = 0; index < threads.size(); ++index) {
      track_of(*threads[index]).loads = journals[index]->loads;
      track_of(*threads[index]).skipped_loads = journals[index]->writer.skipped_loads;
      delete journals[index];
    }
    if (only_replays_) become_plain_replay();
    equip(threads);
  }

 private:
  static bool replays(const Thread& thread) { return seat_of(thread).replays; }
  [[nodiscard]] bool has_replayed_all(const Thread& thread) const {
    return replays(thread) && !only_replays_ && track_of(thread).exhausted();
  }

  [[nodiscard]] bool stops_here(const Thread& thread) const {
    return has_replayed_all(thread) && !track_of(thread).runs_on;
  }

  Mode& current_mode(const Thread& thread) {
    return replays(thread) ? static_cast<Mode&>(replayer_) : recorder_;
  }

  // For an event that is about to begin. What libc does inside a wrapped call belongs to that call.
  Mode& mode_for(Thread& thread) {
    if (thread.wrapper_depth == 0 && has_replayed_all(thread)) go_live(thread);
    return current_mode(thread);
  }

  // For a thread that is about to have this event. The replay may pass over the last ones that are kept, or
  // run a handler that uses them up, so only then does it show whether this one is live.
  bool still_replays(Thread& thread, const Expectation& expected) {
    if (replays(thread) && !only_replays_) replayer_.approach(thread, expected);
    if (has_replayed_all(thread)) go_live(thread);
    return replays(thread);
  }

  Mode& mode_for(Thread& thread, const Expectation& expected) {
    return still_replays(thread, expected) ? static_cast<Mode&>(replayer_) : recorder_;
  }

  // For what is no event inside a wrapped call.
  Mode& mode_outside_wrappers(Thread& thread, const Expectation& expected) {
    return thread.wrapper_depth == 0 ? mode_for(thread, expected) : current_mode(thread);
  }

  [[gnu::noinline]] void before_replayed_atomic(Thread& thread, const Probe& probe, Address address) {
    const bool is_event = runtime.threaded && !Replayer::is_unlogged_swap(thread, address);
    Mode& mode = is_event ? mode_outside_wrappers(thread, {EventKind::atomic, address}) : mode_for(thread);
    mode.before_atomic(thread, probe, address);
  }

  // A replay does not follow the mask that the kernel is to restore.
  void return_from_handler(const Thread& thread, const SignalContext& interrupted) const {
    if (interrupted.context == nullptr) return;
    interrupted.mask() = replays(thread) ? 0 : seat_of(thread).mask & ~trap_signals;
    // Nor is the alternate stack the one that the frame was made under.
    if (!replays(thread)) kernel::call(SYS_sigaltstack, nullptr, &interrupted.context->uc_stack);
  }

  void after_event(Thread& thread) const {
    if (replays(thread) ? stops_here(thread) : steering_.active()) thread.resumes_slowly = true;
  }

  void move_in() {
    const long bound_by = berth_ != nullptr ? berth_->bound_by.load() : 0;
    home_ = {runtime.session, runtime.process.link};
    berth_ = claim_berth();
    if (berth_ == nullptr) return;
    // A child is in its parent's sandbox.
    if (bound_by != 0 && checkpointer_.is_forbidden()) berth_->bound_by = bound_by;
    checkpointer_.switch_on(*berth_);
  }

  void offer_rollback(const Thread& thread, Question question) const {
    if (!checkpointer_.is_on() || !runtime.session->succession.armed || thread.process->borrows_memory)
      return;
    question.rollbacks = berth_->rollbacks;
    question.time = std::max<std::uint64_t>(__rdtsc(), journal_of(thread).writer.time() + 1);
    ask_supervisor(question, endless_patience);
  }

  void note_binding(long number) const {
    long none = 0;
    if (berth_ != nullptr) berth_->bound_by.compare_exchange_strong(none, number + 1);
  }

  // Returns true in a restored process.
  [[gnu::always_inline]] bool rest_if_called(Thread& thread) {
    if (!checkpointer_.calls() || replays(thread)) [[likely]] {
      return false;
    }
    if (!checkpointer_.rest(seat_of(thread), !steering_.hinders_checkpoints())) return false;
    replayer_.join(thread);
    if (stops_here(thread)) go_live(thread);
    return true;
  }

  void go_on_restored(Thread& thread) {
    replayer_.join(thread);
    if (has_replayed_all(thread)) go_live(thread);
  }

  void begin_replay() {
    std::uint64_t events = 0;
    for (const KeptEvents& kept :
         runtime.session->view<KeptEvents>(replay_part(*runtime.session).kept_events))
      events += kept.count;
    homecoming_.expect(events);
    for (Seat* seat : seats_.all) seat->replays = true;
  }

  // For `retread replay`. This mode only sees to the end of the calls that the threads rest in.
  void become_plain_replay() {
    runtime.use(replayer_);
    for (int signal = 1; signal < static_cast<int>(SignalActions().size()); ++signal) {
      if (signal != SIGCHLD) set_action(seats_.all.front()->thread, signal, {});
    }
  }

  // Gives a copy the probes, the observers and the guards that its session asks for.
  void equip(std::span<Thread* const> threads) {
    Session& session = *runtime.session;
    if (!only_replays_ && !session.serial) {
      // A stall in a serial replay would wait for a thread that cannot run.
      if (runtime.enforcer != nullptr)
        runtime.enforcer->rests = replay_part(session).segment_policy != SegmentPolicy::free;
      return;
    }
    runtime.enforcer = session.guards.size != 0 ? make_enforcer(session) : nullptr;
    runtime.use(make_observers_(session));
    Thread& main = *threads.front();
    for (Thread* thread : threads) {
      thread->enforcer_state = nullptr;
      if (runtime.observer != nullptr)
        runtime.observer->thread_created(thread == &main ? nullptr : &main, *thread, thread->stack_begin,
                                         thread->stack_size);
    }
    if (session.ticking != Ticking::none) {
      ticks::start();
      fibers::start(main);
    }
    if (session.ticking != Ticking::none || session.serial) probe_again(main);
  }

  void go_live(Thread& thread) {
    const Track& track = track_of(thread);
    Seat& seat = seat_of(thread);
    track.turns->retire(track);
    stop_signal_timer(thread);
    const bool leads = homecoming_.arrive(seat);
    const RollbackPlan plan = leads ? come_home(thread) : RollbackPlan{};
    settle_in(seat);
    recorder_.continue_log(thread, track.last_time);
    seat.replays = false;
    if (leads) {
      // The checkpoint may be older than some of the guards.
      refit_guards();
      steering_.begin(plan, *berth_);
      checkpointer_.switch_on(*berth_);
      homecoming_.release();
    }
    if (!seat.exits) set_real_mask(seat.mask & ~trap_signals);
    if (steering_.active()) steering_.take(thread);
  }

  RollbackPlan come_home(Thread& thread) {
    const RollbackPlan plan = rollback_part(*runtime.session).plan;
    replayer_.close_events();
    Homecoming::await_transplant();
    runtime.session = home_.session;
    runtime.process.link.supervisor = home_.link.supervisor;
    runtime.process.link.descriptor = home_.link.descriptor;
    runtime.process.private_descriptor = plan.events_descriptor;
    if (runtime.enforcer != nullptr) runtime.enforcer->rests = false;
    recorder_.translates_ids = std::ranges::any_of(
        seats_.all, [](const Seat* seat) { return known_id_of(seat->thread) != seat->thread.kernel_id; });
    output_streams::start();
    restore_actions(thread);
    Snapshot::tidy_up(*berth_);
    return plan;
  }

  long replay_syscall(Thread& thread, Syscall& call) {
    const bool was_exiting = seat_of(thread).exits;
    seat_of(thread).exits = was_exiting || call.number == SYS_exit;
    const long result = replayer_.attempt(thread, call);
    seat_of(thread).exits = was_exiting;
    return replayed(thread, call, result);
  }

  long replayed(Thread& thread, Syscall& call, long result) {
    if (only_replays_) return result;
    output_streams::before_syscall(thread, call);
    output_streams::after_syscall(thread, call, result);
    if (!kernel::failed(result) && !thread.process->borrows_memory) {
      follow_thread_settings(seat_of(thread), call);
      follow_replayed_action(thread, call);
    }
    after_event(thread);
    return result;
  }

  int replayed(Thread& thread, const SyncCall& call, const RealCall& real, int result) {
    if (!only_replays_) take_effect(call, real, result);
    after_event(thread);
    return result;
  }

  [[gnu::noinline]] int finish_wait(Thread& thread, const SyncCall& call, const RealCall& real,
                                    bool released) {
    if (still_replays(thread, {event_kind_of(call.op), call.object}))
      return replayed(thread, call, real, replayer_.finish_sync(thread, call, real, released));
    // The thread's part of the log ends inside the wait, which ends as POSIX lets any end.
    // All waiters want the mutex at once, and its holder may be gathering them for a checkpoint.
    const SyncCall retaking{SyncOp::mutex_lock, Patience::forever, call.mutex, 0, {}};
    ResumePoint& resume = seat_of(thread).resume;
    resume.sync = &retaking;
    if (__builtin_setjmp(resume.jump.data()) != 0) {
      go_on_restored(thread);
      return finish_wait(thread, call, real, true);
    }
    if (released) real::pthread_mutex_lock(pointer_to<pthread_mutex_t>(call.mutex));
    resume.sync = nullptr;
    recorder_.log_acquisition(thread, call, 0);
    seat_of(thread).woke_for_nothing = true;
    after_event(thread);
    return 0;
  }

  int live_sync(Thread& thread, const SyncCall& call, const RealCall& real) {
    seat_of(thread).woke_for_nothing = false;
    ResumePoint& resume = seat_of(thread).resume;
    resume.sync = can_back_out_of(call) ? &call : nullptr;
    if (__builtin_setjmp(resume.jump.data()) != 0) return resume_sync(thread, call, real);
    const int result = recorder_.sync(thread, call, real);
    after_event(thread);
    return result;
  }

  [[gnu::noinline]] int resume_sync(Thread& thread, const SyncCall& call, const RealCall& real) {
    // libc had made the thread cancellable at any time, for the length of its wait.
    if (call.op == SyncOp::cond_wait || call.op == SyncOp::sem_wait)
      pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, nullptr);
    go_on_restored(thread);
    if (call.op != SyncOp::cond_wait) return sync(thread, call, real);
    return finish_wait(thread, call, real, true);
  }

  // For what libc does to wait or to wake inside a wrapped call, which is not logged.
  long wait_live(Thread& thread, Syscall& call) {
    if (steering_.active()) steering_.note_call(thread, call);
    return recorder_.wait(thread, call);
  }

  long live_syscall(Thread& thread, Syscall& call) {
    if (steering_.active()) steering_.note_call(thread, call);
    Seat& seat = seat_of(thread);
    if (thread.wrapper_depth == 0) {
      seat.resume.sync = nullptr;
      if (__builtin_setjmp(seat.resume.jump.data()) != 0) {
        const long result = resume_syscall(thread, call);
        return result == restart_syscall ? repeat_syscall(thread, call) : result;
      }
    }
    const long result = recorder_.syscall(thread, call);
    thread.unlogged_call = -1;
    if (!kernel::failed(result) && !thread.process->borrows_memory) {
      follow_thread_settings(seat, call);
      if (enters_sandbox(call) || call.number == SYS_shmat) note_binding(call.number);
      if (berth_ != nullptr && call.number == SYS_mmap && (call.integer(3) & MAP_SHARED) != 0 &&
          (call.integer(2) & PROT_WRITE) != 0)
        berth_->shares_memory = true;
      if (berth_ != nullptr && sets_thread_apart(call)) berth_->threads_differ = true;
      if (enters_sandbox(call)) checkpointer_.forbid();
    }
    after_event(thread);
    return result;
  }

  // The call's entry lies before the checkpoint.
  [[gnu::noinline]] long resume_syscall(Thread& thread, Syscall& call) {
    go_on_restored(thread);
    if (replays(thread))
      return replayed(thread, call, replayer_.replay_result(thread, call, find_syscall(call.number)));
    journal_of(thread).writer.log(EventKind::syscall, static_cast<std::uint64_t>(call.number),
                                  restart_syscall);
    return restart_syscall;
  }

  // Where a rehearsal has come from.
  struct Home {
    Session* session = nullptr;
    SessionLink link;
  };

  Observers (*make_observers_)(Session&);
  Seats seats_;
  Checkpointer checkpointer_{seats_, *this};
  LiveRecorder recorder_{checkpointer_, seats_};
  Replayer replayer_;
  Homecoming homecoming_{seats_};
  Steering steering_;
  Home home_;
  Berth* berth_ = nullptr;  // only for a live process to use
  bool only_replays_ = false;
};

}  // namespace

Mode* make_rollback_mode(Observers (*make_observers)(Session&)) { return new RollbackMode(make_observers); }

}  // namespace retread
