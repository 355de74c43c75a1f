#include "recorder/in_process/serial_recorder.h"

#include <utility>

#include "recorder/in_process/baton.h"
#include "recorder/in_process/output_streams.h"
#include "recorder/in_process/recorder_part.h"
#include "runtime/probes/loaded_module.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

// A thread that has seen the same value this often is waiting for another to change it.
constexpr std::uint32_t spin_threshold = 64;
// In virtual nanoseconds.
constexpr std::int64_t clock_read_duration = 200;
constexpr std::int64_t spin_duration = 20'000;

}  // namespace

std::uint64_t SerialRecorder::steps_of(const Thread& thread) {
  return journal_of(thread).steps_at_end_of_slice - static_cast<std::uint64_t>(thread.steps_left);
}

void SerialRecorder::open_journal(Thread& thread) {
  Recorder::open_journal(thread);
  journal_of(thread).writer.share_clock(clock_);
  thread.steps_left = strategy_.slice(thread);
  journal_of(thread).steps_at_end_of_slice = static_cast<std::uint64_t>(thread.steps_left);
}

void SerialRecorder::start_scheduler(Thread& main) {
  const bool forked = scheduler_ != nullptr;
  const std::int64_t now = forked ? scheduler_->clock().now() : 0;
  scheduler_ = new Scheduler(main, strategy_, recorder_part(*runtime.session).schedule);
  scheduler_->clock().advance_to(now);
  kernel_ = new SerialKernel(*scheduler_, forked && kernel_->shares_futexes());
  if (forked) scheduler_->expect_outside_events();
}

void SerialRecorder::program_started(Thread& main, Address initial_stack) {
  if (rehearsing_) return;
  start_scheduler(main);
  Recorder::program_started(main, initial_stack);
}

Module* SerialRecorder::admit_module(Thread& thread, Address elf_header, std::string_view path,
                                     bool is_program) {
  if (!rehearsing_) return Recorder::admit_module(thread, elf_header, path, is_program);
  Module* module = Mode::admit_module(thread, elf_header, path, is_program);
  rehearsed_.push_back(
      {elf_header, module == nullptr ? 0 : LoadedModule::of(*module).window, Text() << path});
  return module;
}

void SerialRecorder::give_up(Thread& thread, const Text& reason) {
  rehearsing_ ? report(MessageKind::failure, reason) : Recorder::give_up(thread, reason);
}

void SerialRecorder::begin_in_earnest(Thread& main, Address initial_stack) {
  rehearsing_ = false;
  main.kernel_id = static_cast<int>(kernel::call(SYS_gettid));
  program_started(main, initial_stack);
  for (const RehearsedModule& module : rehearsed_) {
    journal_of(main).writer.log(EventKind::module, module.elf_header,
                                static_cast<std::int64_t>(module.window),
                                Payload().add({ItemKind::path, 0, 0, bytes_of(module.path.view())}).bytes());
  }
}

void SerialRecorder::thread_created(Thread& parent, Thread& child) {
  Recorder::thread_created(parent, child);
  scheduler_->add(child);
  if (strategy_.switches_after_creating(parent)) set_slice(parent, 1);
}

void SerialRecorder::thread_started(Thread& thread, Birth birth, const Syscall& call) {
  if (birth == Birth::thread) scheduler_->begin(thread);
  if (birth == Birth::fork) start_scheduler(thread);
  Recorder::thread_started(thread, birth, call);
  note_event(thread);
}

void SerialRecorder::note_event(const Thread& thread) { steps_at_last_event_ = steps_of(thread); }

long SerialRecorder::syscall(Thread& thread, Syscall& call) {
  const bool is_programs_own =
      call.registers != nullptr && thread.wrapper_depth == 0 && !thread.process->borrows_memory;
  if (is_programs_own && runtime.threaded && strategy_.switches_before(thread, call)) {
    // A replay waits for its turn at the call's first event, so this switch needs none of its own.
    Thread& next = scheduler_->successor(thread);
    if (&next != &thread) mark_progress(thread, steps_of(thread));
    scheduler_->switch_to(thread, next);
  }
  const long result = Recorder::syscall(thread, call);
  note_event(thread);
  return result;
}

std::uint64_t SerialRecorder::instruction_result(Thread& thread, ProbeKind kind, std::uint64_t actual) {
  note_event(thread);
  return Recorder::instruction_result(thread, kind, actual);
}

void SerialRecorder::delivering(Thread& thread, const Delivery& delivery) {
  note_event(thread);
  Recorder::delivering(thread, delivery);
}

Handoff SerialRecorder::thread_exiting(Thread& thread) {
  close_journal(thread);
  return kernel_->exit(thread);
}

long SerialRecorder::execute(Thread& thread, Syscall& call) { return kernel_->perform(thread, call); }

std::int64_t SerialRecorder::sample_clock(Thread& thread, clockid_t clock) {
  note_event(thread);
  scheduler_->clock().advance(clock_read_duration);
  return scheduler_->clock().read(clock);
}

bool SerialRecorder::wait_for_stream(Thread& thread, std::size_t stream) {
  scheduler_->leave(thread);
  const bool taken = output_streams::lock(thread, stream);
  scheduler_->reenter(thread);
  return taken;
}

void SerialRecorder::set_slice(Thread& thread, std::int64_t steps) {
  Journal& journal = journal_of(thread);
  const std::uint64_t taken = steps_of(thread);
  scheduler_->clock().advance(
      static_cast<std::int64_t>(taken - std::exchange(journal.steps_on_clock, taken)));
  journal.steps_at_end_of_slice = taken + static_cast<std::uint64_t>(steps);
  thread.steps_left = steps;
}

void SerialRecorder::note_progress(Thread& thread, LoadMemory::Entry seen) {
  Journal& journal = journal_of(thread);
  seen.version = steps_of(thread);
  LoadMemory::Entry& last = journal.loads.entry_for(seen.address);
  constexpr std::uint64_t longest_spin_loop = 16;
  const bool futile = last.address == seen.address && last.value == seen.value &&
                      seen.version - last.version <= longest_spin_loop && thread.wrapper_depth == 0;
  last = seen;
  journal.futile_steps = futile ? journal.futile_steps + 1 : 0;
  if (journal.futile_steps < spin_threshold) return;
  journal.futile_steps = 0;
  note_spinning();
  if (Director* director = strategy_.director()) director->spins(thread);
  switch_at_next_step(thread);
}

void SerialRecorder::note_spinning() { scheduler_->clock().advance(spin_duration); }

bool SerialRecorder::may_switch_now(const Thread& thread) {
  return journal_of(thread).steps_on_clock != steps_of(thread);
}

void SerialRecorder::after_atomic(Thread& thread, const Probe& probe, std::uint64_t old_value) {
  if ((probe.flags & probe_yields_old_value) != 0)
    note_progress(thread, {address_of(&probe), probe.size, old_value});
}

std::uint64_t SerialRecorder::load(Thread& thread, Address address, std::size_t size) {
  const std::uint64_t value = read_word(address, size);
  note_progress(thread, {address, size, value});
  return value;
}

void SerialRecorder::reached_sync(Thread& thread, const SyncCall& call) {
  if (runtime.threaded && strategy_.switches_at(thread, call)) set_slice(thread, 1);
}

// The process may end before the thread runs again, and a replay takes it only one step past its last event.
void SerialRecorder::mark_progress(Thread& thread, std::uint64_t steps) const {
  if (steps <= steps_at_last_event_) return;
  journal_of(thread).writer.log(EventKind::preempt, 0, static_cast<std::int64_t>(steps));
}

// To a replay this is a preemption at the thread's next step, which is the access or lock that it was held
// at.
void SerialRecorder::hold(Thread& thread, kernel::FutexWord& word, std::uint32_t expected,
                          std::int64_t nanoseconds) {
  if (word != expected) return;
  mark_progress(thread, steps_of(thread));
  set_slice(thread, 1);
  if (std::ranges::count(held_, &thread) == 0) held_.push_back(&thread);
  if (scheduler_->block(thread,
                        {.futex = address_of(&word), .deadline = now() + nanoseconds, .is_hold = true}) ==
      Wakeup::interrupted)
    note_spinning();
  note_event(thread);
}

void SerialRecorder::steps_exhausted(Thread& thread) {
  set_slice(thread, strategy_.slice(thread));
  Thread& next = scheduler_->successor(thread);
  const bool was_held = std::erase(held_, &thread) != 0;
  const bool passes_baton = baton::is_due(journal_of(thread), true);
  if (&next == &thread && thread.held.number == 0 && !was_held && !passes_baton) return;
  mark_progress(thread, steps_of(thread) - 1);
  scheduler_->switch_to(thread, next);
  if (passes_baton) baton::pass(journal_of(thread));
  journal_of(thread).writer.log(EventKind::preempt, 0, static_cast<std::int64_t>(steps_of(thread)));
  note_event(thread);
  handle_signals(thread, Moment::after_event, {});
}

// A signal is handled at the end of the slice. The timer is for code that has no probes.
std::int64_t SerialRecorder::signal_patience() const { return 200 * kernel::nanoseconds_per_millisecond; }

}  // namespace retread
