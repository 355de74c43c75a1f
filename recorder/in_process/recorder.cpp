#include "recorder/in_process/recorder.h"

#include <sched.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include <cerrno>
#include <utility>

#include "recorder/in_process/async_io.h"
#include "recorder/in_process/baton.h"
#include "recorder/in_process/events_file.h"
#include "recorder/in_process/output_streams.h"
#include "recorder/in_process/recorder_part.h"
#include "recorder/in_process/sharing.h"
#include "recorder/in_process/syscall_effects.h"
#include "runtime/heap.h"
#include "runtime/loader.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/clone.h"
#include "runtime/syscalls/missed_calls.h"

namespace retread {

void Recorder::open_journal(Thread& thread) { thread.mode_state = new Journal(thread, process_, enabled_); }

std::uint64_t Recorder::close_journal(Thread& thread) {
  Journal* journal = &journal_of(thread);
  journal->writer.log(EventKind::syscall, SYS_exit);
  const std::uint64_t time = journal->writer.time();
  baton::let_go(*journal);
  delete journal;
  return time;
}

void Recorder::begin_process(Thread& thread, std::uint32_t number) {
  runtime.process.link.process = process_ = number;
  enabled_ = enabled_ && !recorder_part(*runtime.session).recording_stopped;
  if (enabled_) ++recorder_part(*runtime.session).processes_numbered;
  output_streams::start();
  baton::start();
  open_journal(thread);
}

void Recorder::program_started(Thread& main, Address initial_stack) {
  if (recorder_part(*runtime.session).events_path[0] != '\0') {
    const long error = events_file::open();
    if (error != 0) events_file::stop_for_error(error);
    enabled_ = error == 0;
  }
  begin_process(main, static_cast<std::uint32_t>(runtime.process.link.process));
  if (enabled_) report(MessageKind::executed, executed_path());
  const StartLayout layout = start_layout();
  const Bytes random(pointer_to<const std::uint8_t>(layout.random_bytes.address), layout.random_bytes.size);
  Payload payload;
  payload.add({ItemKind::layout, layout.thread_control_block, layout.program_break});
  payload.add({ItemKind::first_mapping, runtime_code()[0]});
  payload.add({ItemKind::memory, layout.random_bytes.address, 0, random});
  journal_of(main).writer.log(EventKind::start, initial_stack, main.kernel_id, payload.bytes());
}

void Recorder::program_probed() {
  if (enabled_) stop_missed_calls(*current_thread);
}

void Recorder::continue_log(Thread& thread, std::uint64_t time) {
  enabled_ = true;
  open_journal(thread);
  journal_of(thread).writer.follow(time);
}

Module* Recorder::admit_module(Thread& thread, Address elf_header, std::string_view path, bool is_program) {
  LogWriter& writer = journal_of(thread).writer;
  baton::take(journal_of(thread));
  layout_.acquire(writer);
  Module* module = add_module(elf_header, path, is_program);
  const Address window = module == nullptr ? 0 : reserve_window(*module, 0);
  if (module != nullptr && window == 0) remove_module(*std::exchange(module, nullptr));
  writer.log(EventKind::module, elf_header, static_cast<std::int64_t>(window),
             Payload().add({ItemKind::path, 0, 0, bytes_of(path)}).bytes());
  layout_.release(writer);
  return module;
}

void Recorder::thread_created(Thread& parent, Thread& child) {
  baton::note_new_thread(journal_of(parent));
  open_journal(child);
  journal_of(child).writer.follow(journal_of(parent).writer.time());
}

void Recorder::thread_started(Thread& thread, Birth birth, const Syscall& call) {
  if (birth == Birth::fork) {
    thread.has_own_descriptors = false;
    layout_.lock.reset();
    heap::shared_lock().reset();
    const std::uint64_t time = journal_of(thread).writer.time();
    delete &journal_of(thread);
    begin_process(thread, call.new_process);
    journal_of(thread).writer.follow(time);
  }
  if (enabled_) stop_missed_calls(thread);
  baton::take(journal_of(thread));
  journal_of(thread).writer.log(EventKind::thread_start, 0, thread.kernel_id);
}

long Recorder::syscall(Thread& thread, Syscall& call) {
  if (recorder_part(*runtime.session).recording_stopped) journal_of(thread).writer.stop();
  for (;;) {
    if (call.registers != nullptr && thread.held.number != 0)
      handle_signals(thread, Moment::before_event, {.registers = call.registers});
    const long result = attempt(thread, call);
    if (result != restart_syscall) return result;
  }
}

void Recorder::log_entry(Thread& thread, Syscall& call, const SyscallInfo* info, bool begins_process) {
  Journal& journal = journal_of(thread);
  journal.payload.clear();
  if (begins_process) {
    call.new_process = std::exchange(journal.unused_process, 0);
    if (call.new_process == 0) call.new_process = ++recorder_part(*runtime.session).last_process_number;
    // The limit decides where an execve puts the libraries.
    rlimit stack{};
    kernel::call(SYS_getrlimit, RLIMIT_STACK, &stack);
    journal.payload.add({ItemKind::process, call.new_process, stack.rlim_cur});
    if (info->handling == Handling::exec) {
      journal.payload.add({ItemKind::path, 0, 0, bytes_of(link_target("/proc/self/cwd").view())});
      if (call.number == SYS_execveat && call.integer(0) >= 0)
        journal.payload.add({ItemKind::file, 0, 0, bytes_of(path_of_descriptor(call.integer(0)).view())});
    }
  }
  if (info != nullptr && is_read_at_entry(*info)) describe_inputs(thread, call, *info, std::nullopt);
  journal.writer.log(EventKind::syscall_entry, static_cast<std::uint64_t>(call.number),
                     hash_of_arguments(info, call), journal.payload.bytes());
  journal.payload.clear();
}

long Recorder::attempt(Thread& thread, Syscall& call) {
  const SyscallInfo* info = find_syscall(call.number);
  const Handling handling = info == nullptr ? Handling::waits : info->handling;
  Journal& journal = journal_of(thread);
  if (call.number == SYS_exit_group && !thread.process->borrows_memory) {
    baton::let_go(journal);
    output_streams::close_for_exit();
  }
  baton::take(journal);
  if (handling == Handling::clone) return attempt_clone(thread, call, *info);
  log_entry(thread, call, info, handling == Handling::exec);

  if (handling == Handling::writes) {
    if (const auto stream = output_streams::stream_of(thread, call.integer(0))) {
      return attempt_write(thread, call, *info, *stream);
    }
  }
  if (handling == Handling::memory) return attempt_mapping(thread, call, *info);
  baton::let_go(journal);
  const long result = execute_and_log_inline(thread, call, info);
  if (handling == Handling::exec) journal.unused_process = call.new_process;
  return result;
}

[[gnu::noinline]] long Recorder::attempt_mapping(Thread& thread, Syscall& call, const SyscallInfo& info) {
  Journal& journal = journal_of(thread);
  layout_.acquire(journal.writer);
  const long result = execute_and_log(thread, call, &info);
  if (!kernel::failed(result)) baton::note_mapping(journal, call);
  layout_.release(journal.writer);
  return result;
}

long Recorder::attempt_clone(Thread& thread, Syscall& call, const SyscallInfo& info) {
  const CloneRequest request = decode_clone(call);
  LogWriter& writer = journal_of(thread).writer;
  if (request.has(CLONE_VM) && !request.has(CLONE_THREAD)) {
    // The child of a vfork writes to this thread's log, and needs these locks itself.
    log_entry(thread, call, &info);
    baton::let_go(journal_of(thread));
    return execute_and_log(thread, call, &info);
  }
  const bool forks = !request.has(CLONE_VM);
  if (forks) sharing::note_fork();
  if (forks) heap::shared_lock().lock();
  writer.follow(heap_clock_);
  layout_.acquire(writer);
  log_entry(thread, call, &info, forks);
  const long result = execute_and_log(thread, call, &info);
  layout_.release(writer);
  if (forks) {
    writer.publish(heap_clock_);
    heap::shared_lock().unlock();
  }
  return result;
}

long Recorder::attempt_write(Thread& thread, Syscall& call, const SyscallInfo& info, std::size_t stream) {
  Journal& journal = journal_of(thread);
  baton::let_go(journal);
  if (!journal.writer.enabled()) return execute(thread, call);
  if (!output_streams::try_lock(thread, stream) && !wait_for_stream(thread, stream)) {
    baton::take(journal);
    journal.writer.log(EventKind::syscall, static_cast<std::uint64_t>(call.number), restart_syscall);
    return restart_syscall;
  }
  OutputStream& order = output_streams::order_of(stream);
  journal.writer.follow(order.clock);
  journal.payload.add({ItemKind::output, stream, order.writes.load()});
  const long result = execute_and_log(thread, call, &info);
  ++order.writes;
  journal.writer.publish(order.clock);
  output_streams::unlock(stream);
  return result;
}

bool Recorder::wait_for_stream(Thread& thread, std::size_t stream) {
  return output_streams::lock(thread, stream);
}

[[gnu::noinline]] long Recorder::execute_and_log(Thread& thread, Syscall& call, const SyscallInfo* info) {
  return execute_and_log_inline(thread, call, info);
}

[[gnu::noinline]] long Recorder::execute_async_io(Thread& thread, const Syscall& call) {
  // A checkpoint would have the ring and no context, and programs fall back.
  if (runtime.session->succession.takes_checkpoints) return -ENOSYS;
  Syscall real = async_io::translated(call);
  async_io::note_requests(call);
  return async_io::follow(thread, call, execute(thread, real));
}

long Recorder::execute_and_log_inline(Thread& thread, Syscall& call, const SyscallInfo* info) {
  Journal& journal = journal_of(thread);
  const Capacities capacities = info == nullptr ? Capacities{} : capacities_of(*info, call);
  long result = 0;
  if (info != nullptr && info->handling == Handling::refused) {
    result = -ENOSYS;
  } else if (async_io::is_its_call(call.number)) [[unlikely]] {
    result = execute_async_io(thread, call);
  } else if (journal.writer.enabled() && output_streams::is_bypassed_by(thread, call)) {
    result = -EINVAL;  // programs fall back to write
  } else {
    output_streams::before_syscall(thread, call);
    result = execute(thread, call);
    output_streams::after_syscall(thread, call, result);
  }
  baton::take(journal);
  if (info != nullptr && info->handling == Handling::clone)
    journal.payload.clear();  // a vfork's child has used it
  describe_effects(thread, call, info, result, capacities);
  journal.writer.log(EventKind::syscall, static_cast<std::uint64_t>(call.number), result,
                     journal.payload.bytes());
  // This may be a handler's call, inside another.
  journal.payload.clear();
  return result;
}

std::int64_t Recorder::read_clock(Thread& thread, clockid_t clock) {
  handle_signals(thread, Moment::before_event, {});
  const std::int64_t reading = sample_clock(thread, clock);
  journal_of(thread).writer.log(EventKind::clock, static_cast<std::uint32_t>(clock), reading);
  return reading;
}

std::uint64_t Recorder::instruction_result(Thread& thread, ProbeKind kind, std::uint64_t actual) {
  if (kind == ProbeKind::fence) baton::note_fence();
  if (baton::is_due(journal_of(thread))) baton::pass(journal_of(thread));
  journal_of(thread).writer.log(EventKind::instruction, static_cast<std::uint64_t>(kind),
                                static_cast<std::int64_t>(actual));
  return actual;
}

void Recorder::lock_heap(Thread& thread, Lock& lock) {
  baton::take(journal_of(thread));
  lock.lock();
  if (!runtime.threaded) return;
  LogWriter& writer = journal_of(thread).writer;
  writer.follow(heap_clock_);
  // The last holder may have mapped memory, and a replay must get past that before this visit begins.
  writer.follow(layout_.clock);
  writer.log(EventKind::heap);
  writer.publish(heap_clock_);
}

void Recorder::delivering(Thread& thread, const Delivery& delivery) {
  const bool fatal = delivery.handler == SignalAction::default_action && !thread.process->borrows_memory;
  if (fatal) baton::let_go(journal_of(thread));
  if (fatal) output_streams::close_for_exit();
  baton::take(journal_of(thread));
  if (fatal && runtime.observer != nullptr && runtime.session->serial)
    runtime.observer->process_ending(thread);
  Payload payload;
  if (const std::uint64_t skipped = journal_of(thread).writer.skipped_loads)
    payload.add({ItemKind::skipped_loads, skipped});
  payload.add({ItemKind::handler, delivery.handler, delivery.stack, bytes_of(delivery.info)});
  if (delivery.on_alternate_stack) payload.add({ItemKind::alternate_stack});
  if (delivery.moment == Moment::fault) payload.add({ItemKind::fault_site, delivery.fault_site});
  journal_of(thread).writer.log(EventKind::signal, static_cast<std::uint64_t>(delivery.info.si_signo),
                                static_cast<std::int64_t>(delivery.moment), payload.bytes());
  const int signal = delivery.info.si_signo;
  if (fatal && runtime.shares_alone) baton::let_go(journal_of(thread));
  if (fatal && runtime.session->keeps_backtraces &&
      (means_crash(signal) || runtime.threaded || process_ == 0)) {
    constexpr std::int64_t patience = 10 * kernel::nanoseconds_per_second;
    ask_supervisor({.topic = Question::Topic::dying, .signal = signal}, patience);
  }
}

void Recorder::give_up(Thread& thread, const Text& reason) {
  if (recorder_part(*runtime.session).events_path[0] == '\0') return Mode::give_up(thread, reason);
  events_file::stop(reason.view());
  journal_of(thread).writer.stop();
}

}  // namespace retread
