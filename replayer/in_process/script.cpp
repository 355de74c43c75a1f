#include "replayer/in_process/script.h"

#include <cstring>
#include <utility>

#include "replayer/in_process/data_checks.h"
#include "replayer/in_process/debugging.h"
#include "replayer/in_process/effects.h"
#include "replayer/in_process/lockstep.h"
#include "replayer/in_process/mappings.h"
#include "replayer/in_process/replay_part.h"
#include "runtime/libc_thread.h"
#include "runtime/runtime.h"
#include "runtime/side_stack.h"
#include "runtime/ticking/fibers.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

constexpr int own_failure_status = 125;
constexpr int status_for_signals = 128;
constexpr std::uint32_t most_unlogged_calls = 1000;
// Atomic instructions count too, and a wait by polling makes several in each round.
constexpr std::uint32_t most_calls_in_epilogue = 5000;

// The address, if the event is an access beyond the end of a mapped file.
Address bus_error_in(const LoggedEvent& event) {
  if (event.kind != EventKind::signal || event.object != SIGBUS || !is_signal_at(event, Moment::fault))
    return 0;
  const auto item = find_item(event.payload, ItemKind::handler);
  siginfo_t info{};
  if (item && item->bytes.size() == sizeof info) std::memcpy(&info, item->bytes.data(), sizeof info);
  return address_of(info.si_addr);
}

// A handler's return is no event. A signal that came straight after it has the same place on the stack.
bool follows_running_handler(const Track& track) {
  constexpr std::size_t deepest_handler = std::size_t{1} << 20U;
  // The handler may have left by longjmp.
  return track.handler_stack - program_stack_pointer() < deepest_handler &&
         find_item(track.next.payload, ItemKind::handler).value_or(Item{}).second == track.handler_stack;
}

bool is_optional(EventKind kind, std::uint64_t object) {
  if (kind == EventKind::syscall_entry || kind == EventKind::syscall) {
    return object == SYS_futex || object == SYS_sched_yield || object == SYS_nanosleep ||
           object == SYS_clock_nanosleep;
  }
  // libc marks a thread as cancellable around each wait, and as busy while it binds a symbol for the first
  // time.
  if (kind == EventKind::atomic || kind == EventKind::idle_atomic) return libc_thread::is_own(object);
  if (kind == EventKind::instruction) return object == static_cast<std::uint64_t>(ProbeKind::turning_point);
  return kind == EventKind::load || kind == EventKind::clock || kind == EventKind::sync_entry;
}

bool is_optional(const LoggedEvent& event) {
  const bool found_initialised = event.kind == event_kind_of(SyncOp::guard_acquire) && event.value == 0;
  return found_initialised || is_optional(event.kind, event.object);
}

bool is_optional(const Expectation& expected) {
  return expected.kind == event_kind_of(SyncOp::guard_acquire) ||
         (expected.kind != EventKind::syscall && is_optional(expected.kind, expected.object));
}

bool matches(const LoggedEvent& event, const Expectation& expected) {
  const EventKind kind = event.kind == EventKind::idle_atomic ? EventKind::atomic : event.kind;
  return kind == expected.kind && event.object == expected.object &&
         expected.value.value_or(event.value) == event.value;
}

// Whether only optional events lie before a match.
bool lies_ahead(const Track& track, const Expectation& expected) {
  constexpr int farthest = 32;
  LogReader reader = track.reader;
  LoggedEvent event = track.next;
  for (int distance = 0; distance < farthest && is_optional(event) && reader.next(event); ++distance) {
    if (matches(event, expected)) return true;
  }
  return false;
}

// The recording has left out the later loads that found the same, whether or not the replay makes this one.
void remember_passed_load(Track& track) {
  const Address address = track.next.object;
  const std::size_t size = address == libc_thread::cancellation_word() ? sizeof(int) : LoadMemory::any_size;
  track.loads.entry_for(address) = {address, size, static_cast<std::uint64_t>(track.next.value)};
}

void describe(Text& text, EventKind kind, std::uint64_t object) {
  if (kind == EventKind::syscall_entry || kind == EventKind::syscall) {
    const SyscallInfo* info = find_syscall(static_cast<long>(object));
    text << (kind == EventKind::syscall ? "the return from " : "") << "system call ";
    info == nullptr ? text << object : text << info->name;
  } else if (kind == EventKind::signal) {
    text << "signal " << object;
  } else if (kind == EventKind::end_of_chunk) {
    text << "nothing more";
  } else {
    text << name_of(kind);
    if (object >= page_size) text << " at 0x" << Hex{object};
  }
}

Track* make_track(Thread& thread, std::span<const Chunk> index, std::uint32_t process) {
  auto* track = new Track{&thread, LogReader(chunks_of(index, process, thread.id))};
  if (runtime.session->succession.replaces) {
    const auto kept = runtime.session->view<KeptEvents>(replay_part(*runtime.session).kept_events);
    const auto found = std::ranges::lower_bound(kept, thread.id, {}, &KeptEvents::thread);
    const KeptEvents own = found != kept.end() && found->thread == thread.id ? *found : KeptEvents{};
    track->events_kept = own.count;
    track->runs_on = own.runs_on;
  }
  thread.mode_state = track;
  thread.steps_left = INT64_MAX;
  track->steps_at_end_of_slice = INT64_MAX;
  return track;
}

void count_as_replayed(Thread& thread) {
  if (runtime.observer != nullptr) runtime.observer->process_ending(thread);
  lockstep::leave();
  if (!ends_for_the_first_time()) return;
  Session& session = *runtime.session;
  const Turns& turns = *track_of(thread).turns;
  replay_part(session).replayed_events += turns.events_done();
  for (std::uint64_t known = replay_part(session).replayed_until;
       known < turns.time() &&
       !replay_part(session).replayed_until.compare_exchange_weak(known, turns.time());) {
  }
  ++replay_part(session).replays_finished;
}

[[noreturn]] void exit_process(int status) {
  for (;;) kernel::call(SYS_exit_group, status);
}

}  // namespace

Expectation entry_of(const Syscall& call) {
  return {EventKind::syscall_entry, static_cast<std::uint64_t>(call.number),
          hash_of_arguments(find_syscall(call.number), call), call.registers};
}

Expectation fault_of(const siginfo_t& info) {
  return {EventKind::signal, static_cast<std::uint64_t>(info.si_signo),
          static_cast<std::int64_t>(Moment::fault)};
}

bool is_signal_at(const LoggedEvent& event, Moment moment) {
  return event.kind == EventKind::signal && event.value == static_cast<std::int64_t>(moment);
}

bool is_signal_due(const Track& track, Moment moment) {
  if (!is_signal_at(track.next, moment) || follows_running_handler(track)) return false;
  const auto skipped = find_item(track.next.payload, ItemKind::skipped_loads);
  return moment != Moment::after_event || !skipped || track.skipped_loads >= skipped->first;
}

void leave_process(const Thread& thread, int status, int signal) {
  if (thread.process->borrows_memory && ticks::active()) fibers::end_loan();
  ticks::notify({.kind = Notice::Kind::end, .value = static_cast<std::uint64_t>(signal)});
  exit_process(status);
}

void fail_replay(const Text& why) {
  report(MessageKind::failure, why);
  lockstep::abandon();
  exit_process(own_failure_status);
}

void diverge(const Thread& thread, const Text& how, Differs differs) {
  Track& track = track_of(thread);
  Session& session = *runtime.session;
  std::uint32_t none = 0;
  if (!replay_part(session).diverged_process.compare_exchange_strong(none, runtime.process.link.process + 1))
    track.turns->park(track);
  replay_part(session).diverged_after = track.turns->events_done();
  replay_part(session).diverged_in_written_data = differs == Differs::in_written_data;
  finish_output();
  if (session.watcher != Watcher::none && session.watcher != Watcher::explorer) {
    // The access that this thread should have seen may be in a segment that has yet to run.
    track.turns->run_out(track);
    runtime.observer->process_ending(*track.thread);
  }
  Text text;
  if (runtime.process.link.process != 0) text << "in process " << runtime.process.link.process << ", ";
  text << "at event " << track.events_done << " of thread " << number_of(thread.id) << ", " << how.view();
  report(MessageKind::divergence, text);
  lockstep::abandon();
  exit_process(own_failure_status);
}

Script::Script(std::span<Thread* const> threads, Bytes file, std::span<const Chunk> index,
               std::uint32_t process)
    : file_(file),
      index_(index),
      process_(process),
      turns_(runtime.session->serial || runtime.session->ticking != Ticking::none ||
             replay_part(*runtime.session).segment_policy != SegmentPolicy::free),
      stains_(prepare_stain()) {
  std::vector<Track*> tracks;
  for (Thread* thread : threads) tracks.push_back(make_track(*thread, index, process));
  turns_.begin(tracks);
}

void Script::join(Thread& thread) {
  Track& track = track_of(thread);
  if (turns_.serial() && !track.exhausted()) turns_.await(track);
  if (turns_.serial() && track.exhausted() && !goes_on_live()) turns_.park(track);
  prepare_next(thread);
  track.segment_begins = false;
  thread.resumes_slowly = ticks::active();
}

bool Script::may_be_unlogged(const Expectation& expected) { return !exact() && is_optional(expected); }

bool Script::exact() { return runtime.session->origin.is_serial; }

bool Script::goes_on_live() { return runtime.session->succession.replaces; }

void Script::add_thread(Thread& thread) { turns_.add(*make_track(thread, index_, process_)); }

bool Script::comes_next(Thread& thread, const Expectation& expected) {
  Track& track = track_of(thread);
  if (std::exchange(track.finishes_on_demand, false)) finish(thread);
  for (;;) {
    if (matches(track.next, expected)) return true;
    if (track.next.kind == EventKind::stop) {
      turns_.await(track);
      replay_part(*runtime.session).log_was_stopped = true;
      end_process(thread);
    }
    if (track.next.kind == EventKind::signal && !is_signal_at(track.next, Moment::fault)) {
      deliver_signal(thread, {.registers = expected.registers});
      continue;
    }
    if (exact() || !is_optional(track.next) || (is_optional(expected) && !lies_ahead(track, expected)))
      return false;
    turns_.await(track);
    if (track.next.kind == EventKind::load) remember_passed_load(track);
    finish(thread);
  }
}

const LoggedEvent* Script::expect(Thread& thread, const Expectation& expected) {
  Track& track = track_of(thread);
  if (comes_next(thread, expected)) {
    turns_.await(track);
    return &track.next;
  }
  if (!may_be_unlogged(expected)) mismatch(thread, expected);
  return nullptr;
}

void Script::mismatch(Thread& thread, const Expectation& expected) {
  Track& track = track_of(thread);
  // The process ended while this thread was on its way here. One that goes on cannot spare a thread.
  if (track.exhausted() && !goes_on_live()) turns_.park(track);
  Text how;
  how << "the program came to ";
  describe(how, expected.kind, expected.object);
  if (track.next.kind == expected.kind && track.next.object == expected.object) {
    how << " with other arguments than in the recording";
  } else {
    how << " where the recording has ";
    describe(how, track.next.kind, track.next.object);
  }
  diverge(thread, how);
}

bool Script::is_in_epilogue(Thread& thread) {
  Track& track = track_of(thread);
  if (!track.exhausted() || !replay_part(*runtime.session).has_epilogue || !turns_.serial()) return false;
  if (!std::exchange(track.in_epilogue, true)) turns_.await_epilogue(track);
  if (++track.unlogged_calls > most_calls_in_epilogue) turns_.park(track);
  return true;
}

void Script::idle(Thread& thread, const Expectation& expected) {
  if (is_in_epilogue(thread)) return;
  Track& track = track_of(thread);
  if (track.exhausted()) {
    if (++track.unlogged_calls > most_unlogged_calls) mismatch(thread, expected);
    turns_.pause(track);
    return;
  }
  // Everything that the thread can be waiting for comes before its own next event.
  if (turns_.serial() ? turns_.pause(track)
                      : !turns_.await_for(track, kernel::nanoseconds_per_millisecond / 10))
    return;
  if (!turns_.let_others_run(track) && ++track.unlogged_calls > most_unlogged_calls)
    mismatch(thread, expected);
}

void Script::finish(Thread& thread) {
  if (!turns_.finish(track_of(thread)) && !goes_on_live()) {
    replay_part(*runtime.session).log_ran_out = true;
    end_process(thread);
  }
  constexpr std::uint64_t events_between_releases = 1U << 17U;
  if (track_of(thread).events_done % events_between_releases == 0) {
    // Pages that have been replayed would otherwise count as the replay's memory.
    kernel::call(SYS_madvise, file_.data(), file_.size(), MADV_DONTNEED);
  }
  prepare_next(thread);
}

void Script::prepare_next(Thread& thread) {
  constexpr std::int64_t signal_delay = 10 * kernel::nanoseconds_per_millisecond;
  Track& track = track_of(thread);
  if (exact()) {
    const std::uint64_t taken = track.steps_at_end_of_slice - static_cast<std::uint64_t>(thread.steps_left);
    const bool preempted = track.next.kind == EventKind::preempt || track.exhausted();
    // A thread that the recording has no more of was not running when the process ended.
    track.steps_at_end_of_slice = track.exhausted() ? taken + 1
                                  : preempted       ? static_cast<std::uint64_t>(track.next.value)
                                                    : INT64_MAX;
    thread.steps_left = static_cast<std::int64_t>(track.steps_at_end_of_slice - taken);
  } else {
    thread.resumes_slowly = track.segment_begins = turns_.serial();
  }
  thread.resumes_slowly |= stains_ || ticks::active();
  if (track.next.kind == EventKind::stop) comes_next(thread, {});
  if (const Address missing = bus_error_in(track.next)) cut_off_page(missing);
  // The thread had no event for this long, so the handler ran wherever it was.
  if (is_signal_at(track.next, Moment::anywhere)) {
    start_signal_timer(thread, runtime.session->serial ? 20 * signal_delay : signal_delay);
  }
}

void Script::deliver_signal(Thread& thread, const SignalContext& interrupted) {
  Track& track = track_of(thread);
  track.aborts = false;
  stop_signal_timer(thread);
  turns_.await(track);
  const auto item = find_item(track.next.payload, ItemKind::handler);
  if (!item || item->bytes.size() != sizeof(siginfo_t)) fail_replay(Text() << "a signal's event is damaged");
  Delivery delivery{{}, static_cast<Moment>(track.next.value), item->first, item->second, 0};
  delivery.on_alternate_stack = find_item(track.next.payload, ItemKind::alternate_stack).has_value();
  std::memcpy(&delivery.info, item->bytes.data(), sizeof delivery.info);
  // A filter's trap names the same place as its context does, which was in the runtime when it was recorded.
  if (delivery.info.si_signo == SIGSYS && delivery.moment == Moment::fault &&
      interrupted.registers != nullptr)
    delivery.info.si_call_addr = pointer_to(interrupted.registers->next_pc);
  if (const Address missing = bus_error_in(track.next)) restore_page(missing);
  if (delivery.handler == SignalAction::default_action) {
    finish_last(thread);
    const int signal = delivery.info.si_signo;
    if (delivery.moment != Moment::fault)
      ticks::notify({Notice::Kind::signal, 0, static_cast<std::uint64_t>(signal)});
    leave_process(thread, status_for_signals + signal, signal);
  }
  finish(thread);
  back_to_program(thread);
  const Address outer = std::exchange(track.handler_stack, delivery.stack);
  run_handler(thread, delivery, 0, interrupted);
  track.handler_stack = outer;
}

void Script::finish_last(Thread& thread) {
  if (thread.process->borrows_memory) return finish(thread);
  Track& track = track_of(thread);
  // Two threads may both have been ending the process. The later one does it here.
  turns_.expect_drain(track);
  turns_.finish(track);
  turns_.await(track);
  count_as_replayed(thread);
}

void Script::end_process(Thread& thread) {
  ticks::notify({Notice::Kind::signal, 0, SIGKILL});
  count_as_replayed(thread);
  ticks::notify({Notice::Kind::end, 0, SIGKILL});
  exit_process(0);
}

}  // namespace retread
