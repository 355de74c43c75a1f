#include "replayer/in_process/replayer.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/mman.h>
#include <unistd.h>

#include <utility>

#include "replayer/in_process/data_checks.h"
#include "replayer/in_process/debugging.h"
#include "replayer/in_process/effects.h"
#include "replayer/in_process/lockstep.h"
#include "replayer/in_process/pacing.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/in_process/rr_fence.h"
#include "runtime/base/private_memory.h"
#include "runtime/heap.h"
#include "runtime/libc_thread.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/clone.h"
#include "runtime/syscalls/missed_calls.h"
#include "runtime/ticking/fibers.h"
#include "runtime/ticking/ticks.h"
#include "runtime/wrappers/real.h"

namespace retread {
namespace {

// Reading a chunk's header maps its neighbours too, and they would count as the replay's memory.
void release_pages(Bytes read) { kernel::call(SYS_madvise, read.data(), read.size(), MADV_DONTNEED); }

Bytes map_file(int descriptor) {
  const auto start = static_cast<long>(replay_part(*runtime.session).events_start);
  const long end = kernel::call(SYS_lseek, descriptor, 0, SEEK_END);
  // Nothing may have happened since a checkpoint.
  if (start != 0 && end >= 0 && end <= start) return {};
  const auto size = static_cast<std::size_t>(std::max(end - start, 0L));
  const long address =
      kernel::call(SYS_mmap, private_memory::reserve(size), size, PROT_READ, MAP_PRIVATE, descriptor, start);
  if (kernel::failed(address))
    fail_replay(Text() << "cannot read " << recorder_part(*runtime.session).events_path.data());
  return {pointer_to<const std::uint8_t>(address), size};
}

// Returns only if they are the recorded ones.
void check_addresses(const LoggedEvent& start, Address initial_stack) {
  const auto recorded = find_item(start.payload, ItemKind::layout);
  const StartLayout layout = start_layout();
  if (!recorded || (start.object == initial_stack && recorded->first == layout.thread_control_block &&
                    recorded->second == layout.program_break))
    return;
  // The control block is second best, since it lies below all libraries, and a large one may be aligned.
  const auto first = find_item(start.payload, ItemKind::first_mapping);
  const Address mappings =
      first ? first->first - runtime_code()[0] : recorded->first - layout.thread_control_block;
  const StartShift shift{static_cast<std::int64_t>(mappings),
                         static_cast<std::int64_t>(start.object - initial_stack)};
  StartShift& known = replay_part(*runtime.session).start_shift;
  if (runtime.process.link.process != 0 || known != StartShift() || shift == StartShift()) {
    fail_replay(
        Text() << "the program starts at other addresses than it was recorded at; replay it with the kernel "
                  "and the libraries that it was recorded with");
  }
  known = shift;
  for (;;) kernel::call(SYS_exit_group, 0);
}

}  // namespace

void Replayer::begin_process(Thread& thread, std::uint32_t number) {
  runtime.process.link.process = number;
  lockstep::join(number);
  script_ = new Script(std::array{&thread}, file_, index_, number);
}

void Replayer::read_events(int descriptor) {
  events_descriptor_ = descriptor;
  file_ = map_file(descriptor);
  index_ = index_chunks(file_, release_pages);
  // Nobody waits for the children of a replay.
  const SignalAction ignore{SignalAction::ignore};
  kernel::call(SYS_rt_sigaction, SIGCHLD, &ignore, nullptr, sizeof ignore.mask);
}

void Replayer::begin_at_checkpoint(std::span<Thread* const> threads, int descriptor) {
  read_events(descriptor);
  script_ = new Script(threads, file_, index_, static_cast<std::uint32_t>(runtime.process.link.process));
}

void Replayer::join(Thread& thread) {
  stop_missed_calls(thread);
  if (ticks::active()) {
    // The debugger is to find all threads here.
    fibers::reveal();
    fibers::make_ready(thread);
    fibers::yield();
    await_debugger();
  }
  script_->join(thread);
}

void Replayer::program_started(Thread& main, Address initial_stack) {
  read_events(static_cast<int>(
      kernel::call(SYS_open, recorder_part(*runtime.session).events_path.data(), O_RDONLY | O_CLOEXEC)));
  const auto number = static_cast<std::uint32_t>(runtime.process.link.process);
  LoggedEvent first;
  if (LogReader(chunks_of(index_, number, ThreadId::main)).next(first)) check_addresses(first, initial_stack);
  begin_process(main, number);
  // The stain is to cover what the runtime leaves on the program's stack in older recordings, and in
  // handlers.
  if (script_->stains()) runtime.has_side_stacks = false;

  const LoggedEvent& start = track_of(main).next;
  if (start.kind != EventKind::start || !find_item(start.payload, ItemKind::layout))
    fail_replay(Text() << "the recording lacks the program's start");
  write_recorded_memory(start.payload, events_descriptor_);
  libc_thread::renew_canary();
  // Another allocator has run by now, and may have called atexit.
  if (real::allocator_is_libc()) libc_thread::renew_pointer_guard();
  *libc_thread::id_word(main.handle) = static_cast<int>(start.value);
  script_->finish(main);
}

void Replayer::close_events() {
  kernel::call(SYS_munmap, file_.data(), file_.size());
  index_ = {};
}

void Replayer::program_probed() {
  stop_missed_calls(*current_thread);
  fibers::reveal();
  await_debugger();
}

// An observer's own hooks leave a stain of its own.
void Replayer::adjust_hooks(ProbeHooks& hooks) {
  if (script_->stains() && runtime.observer == nullptr) hooks.call = hooks.returned = retread_stain_stack;
}

Module* Replayer::admit_module(Thread& thread, Address elf_header, std::string_view /*path*/,
                               bool is_program) {
  const LoggedEvent& event = *script_->expect(thread, {EventKind::module, elf_header});
  const auto path = find_item(event.payload, ItemKind::path);
  const auto window = static_cast<Address>(event.value);
  Module* module = path && window != 0
                       ? add_module(elf_header, file_for(text_of(path->bytes)).view(), is_program)
                       : nullptr;
  if (const rr_fence::Down fence; module != nullptr && reserve_window(*module, window) != window) {
    diverge(thread, Text() << "the addresses for the code cache of " << module->path.view() << " are taken");
  }
  script_->finish(thread);
  return module;
}

void Replayer::thread_started(Thread& thread, Birth birth, const Syscall& call) {
  if (birth != Birth::thread) rr_fence::lower();
  if (birth == Birth::fork) {
    heap::shared_lock().reset();
    begin_process(thread, call.new_process);
  }
  stop_missed_calls(thread);
  const LoggedEvent& start = *script_->expect(thread, {EventKind::thread_start, 0});
  // The arguments of a clone3 are in its caller's frame, which may be gone.
  const CloneRequest request =
      birth == Birth::thread && call.number == SYS_clone3 ? CloneRequest{} : decode_clone(call);
  if (request.has(CLONE_CHILD_SETTID)) *request.child_tid = static_cast<int>(start.value);
  if (birth == Birth::vfork) borrower_id_ = static_cast<int>(start.value);
  if (birth == Birth::fork) {
    fibers::reveal();
    await_debugger();
  }
  script_->finish(thread);
}

Handoff Replayer::thread_exiting(Thread& thread) {
  script_->expect(thread, {EventKind::syscall, SYS_exit});
  if (Script::exact()) libc_thread::abandon_robust_mutexes();
  Track* track = &track_of(thread);
  const std::optional<Handoff> handoff = script_->turns().finish_and_leave(*track);
  if (!handoff && !Script::goes_on_live()) Script::end_process(thread);
  delete track;
  return handoff.value_or(Handoff{.clears_exit_word = true});
}

std::int64_t Replayer::take(Thread& thread, const Expectation& expected) {
  const std::int64_t value = script_->expect(thread, expected)->value;
  script_->finish(thread);
  return value;
}

std::int64_t Replayer::read_clock(Thread& thread, clockid_t clock) {
  if (thread.wrapper_depth != 0 && !Script::exact()) return Mode::read_clock(thread, clock);
  const Expectation expected{EventKind::clock, static_cast<std::uint32_t>(clock)};
  std::int64_t& reading = track_of(thread).last_clock_reading;
  if (const LoggedEvent* event = script_->expect(thread, expected)) {
    reading = event->value;
    script_->finish(thread);
  } else {
    script_->idle(thread, expected);
  }
  return reading;
}

std::uint64_t Replayer::instruction_result(Thread& thread, ProbeKind kind, std::uint64_t actual) {
  if (thread.wrapper_depth != 0 && !Script::exact()) return actual;
  return static_cast<std::uint64_t>(take(thread, {EventKind::instruction, static_cast<std::uint64_t>(kind)}));
}

void Replayer::steps_exhausted(Thread& thread) {
  if (Script::exact()) {
    constexpr std::int64_t steps_in_epilogue = 1000;
    if (script_->is_in_epilogue(thread)) return void(thread.steps_left = steps_in_epilogue);
    take(thread, {EventKind::preempt, 0});
    return handle_signals(thread, Moment::after_event, {});
  }
  pace(script_->turns(), track_of(thread));
}

bool Replayer::turns_here(Thread& thread) {
  const LoggedEvent& next = track_of(thread).next;
  return next.kind == EventKind::instruction &&
         next.object == static_cast<std::uint64_t>(ProbeKind::turning_point) &&
         static_cast<std::uint64_t>(next.value) <= thread.turning_points;
}

void Replayer::resuming(Thread& thread) {
  thread.resumes_slowly = ticks::active();
  ticks::pulse();
  if (std::exchange(track_of(thread).segment_begins, false))
    begin_segment(script_->turns(), track_of(thread));
  if (std::exchange(track_of(thread).handles_signal_now, false))
    handle_signals(thread, Moment::after_event, {});
  if (script_->stains()) retread_stain_stack();
}

void Replayer::handle_signals(Thread& thread, Moment moment, const SignalContext& interrupted) {
  // In a rollback the thread may have gone on live by the time that a handler returns.
  Track& track = track_of(thread);
  if (moment == Moment::anywhere && ticks::active() && !pace_by_alarm(script_->turns(), track)) return;
  while (is_signal_due(track, moment)) script_->deliver_signal(thread, interrupted);
}

void Replayer::handle_fault(Thread& thread, const siginfo_t& info, const SignalContext& interrupted) {
  const LoggedEvent& event = *script_->expect(thread, fault_of(info));
  const auto recorded = find_item(event.payload, ItemKind::fault_site);
  // Inside a wrapped call, a replay takes other ways through libc.
  const Address site = thread.wrapper_depth == 0 ? fault_site_of(interrupted) : 0;
  if (recorded && recorded->first != 0 && site != 0 && recorded->first != site) {
    diverge(thread,
            Text() << "the program faulted at 0x" << Hex{site} << " instead of 0x" << Hex{recorded->first});
  }
  // The kernel has blocked the signal, and the handler may leave by longjmp.
  set_real_mask(0);
  script_->deliver_signal(thread, interrupted);
}

// A recording that rollback has kept ends where the program was about to say why it aborts.
void Replayer::about_to_abort(Thread& thread) {
  const LoggedEvent& next = track_of(thread).next;
  if (is_signal_at(next, Moment::fault) && next.object == SIGABRT) script_->deliver_signal(thread, {});
  track_of(thread).aborts = true;
}

void Replayer::give_up(Thread& thread, const Text& reason) {
  if (track_of(thread).next.kind == EventKind::stop) script_->comes_next(thread, {});
  fail_replay(reason);
}

}  // namespace retread
