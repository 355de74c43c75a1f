// System calls in a replay.
#include <sched.h>
#include <sys/resource.h>

#include <cerrno>

#include "replayer/in_process/data_checks.h"
#include "replayer/in_process/effects.h"
#include "replayer/in_process/lockstep.h"
#include "replayer/in_process/mappings.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/in_process/replayer.h"
#include "replayer/in_process/rr_fence.h"
#include "runtime/bare_threads.h"
#include "runtime/heap.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/clone.h"
#include "runtime/syscalls/exec.h"
#include "runtime/ticking/fibers.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

// The result of the call whose entry is the thread's next event, if that is what follows it.
std::optional<long> result_ahead(const Track& track) {
  LogReader reader = track.reader;
  LoggedEvent event;
  if (!reader.next(event)) return {};
  // The program's own seccomp filter has trapped it.
  if (is_signal_at(event, Moment::fault) && event.object == SIGSYS) return -ENOSYS;
  if (event.kind != EventKind::syscall || event.object != track.next.object) return {};
  return event.value;
}

// False if that process has logged nothing.
bool make_seat(std::span<const Chunk> index, std::uint32_t process, bool inherits_views) {
  LoggedEvent first;
  if (!LogReader(chunks_of(index, process, ThreadId::main)).next(first)) return false;
  lockstep::reserve(process, first.time, inherits_views);
  return true;
}

// Without the flags that would have the kernel write real ids, make descriptors or need privileges.
CloneRequest harmless_clone(const Syscall& call) {
  CloneRequest request = decode_clone(call);
  request.flags &= CSIGNAL | CLONE_VM | CLONE_VFORK | CLONE_THREAD | CLONE_SIGHAND | CLONE_FS | CLONE_FILES |
                   CLONE_SYSVSEM | CLONE_SETTLS | CLONE_CHILD_CLEARTID;
  return request;
}

void clone_again(Thread& thread, Syscall& call) {
  const CloneRequest request = harmless_clone(call);
  rr_fence::raise();
  const long result = perform_clone(thread, call, request);
  if (result < 0) fail_replay(Text() << "cannot create a thread or a process (error " << -result << ")");
  // A new process lowers it as it starts, and one that borrows this memory has done so for both.
  if (request.has(CLONE_THREAD) || !request.has(CLONE_VM)) rr_fence::lower();
}

void set_stack_limit(rlim_t size) {
  rlimit stack{};
  kernel::call(SYS_getrlimit, RLIMIT_STACK, &stack);
  stack.rlim_cur = size;
  kernel::call(SYS_setrlimit, RLIMIT_STACK, &stack);
}

// It decides how deep the main thread may go.
void follow_stack_limit(const Syscall& call) {
  const bool is_new_style = call.number == SYS_prlimit64 && call.integer(0) == 0;
  const std::size_t first = is_new_style ? 1 : 0;
  if ((is_new_style || call.number == SYS_setrlimit) && call.integer(first) == RLIMIT_STACK &&
      call.pointer(first + 1) != nullptr)
    set_stack_limit(call.pointer<rlimit>(first + 1)->rlim_cur);
}

std::uint64_t digest_of_buffer(const Syscall& call, long size) {
  return digest_of(std::array{Span{call.size(1), static_cast<std::size_t>(size)}});
}

// A database writes the last block of its log while other threads append to it. What the kernel took is then
// in no recording, and its hash says nothing.
bool may_race_with_stores(const Syscall& call, long result) {
  return call.number == SYS_pwrite64 && result > 0 && runtime.threaded && !Script::exact();
}

// Or has been found right already.
bool needs_no_check(Script& script, Thread& thread, const Syscall& call, const LoggedEvent& recorded) {
  const std::optional<std::uint64_t> at_entry = std::exchange(track_of(thread).digest_at_entry, {});
  const auto digest = find_item(recorded.payload, ItemKind::digest);
  if (!may_race_with_stores(call, recorded.value) || !digest || find_item(recorded.payload, ItemKind::output))
    return false;
  const std::uint64_t now = digest_of_buffer(call, recorded.value);
  return now == digest->first || at_entry.value_or(now) != now ||
         script.settle(thread, [&] { return digest_of_buffer(call, recorded.value) != now; });
}

// Sleeps and plain writes succeed, and what would bring data in fails.
long result_in_epilogue(Thread& thread, const Syscall& call, const SyscallInfo* info) {
  const Handling handling = info == nullptr ? Handling::waits : info->handling;
  if (handling == Handling::sleeps || (handling == Handling::futex && !wait_kind_of(call))) return 0;
  if (call.number == SYS_write || call.number == SYS_sendto) return static_cast<long>(call.arguments[2]);
  if (handling != Handling::immediate && handling != Handling::opens && handling != Handling::writes)
    track_of(thread).turns->park(track_of(thread));
  return -EIO;
}

// libc's allocator says why it aborts from beneath a wrapper, whose frame had another size in an earlier
// release.
bool is_last_word_of_allocator(const Track& track, const Syscall& call, const Expectation& expected) {
  return !runtime.uses_own_heap && call.number == SYS_writev && call.integer(0) == STDERR_FILENO &&
         track.next.kind == expected.kind && track.next.object == expected.object &&
         track.next.value != expected.value;
}

}  // namespace

long Replayer::syscall(Thread& thread, Syscall& call) {
  if (thread.wrapper_depth != 0 && !Script::exact() && is_part_of_waiting(call)) {
    // Only calls that cannot wait are made for real, so nobody needs waking.
    if (wait_kind_of(call) == WaitKind::thread)
      diverge(thread, Text() << "the program blocks where it did not");
    return (call.integer(1) & FUTEX_CMD_MASK) == FUTEX_TRYLOCK_PI ? -EAGAIN : 0;
  }
  for (;;) {
    const long result = attempt(thread, call);
    if (result != restart_syscall) return result;
  }
}

long Replayer::attempt(Thread& thread, Syscall& call) {
  const SyscallInfo* info = find_syscall(call.number);
  if (script_->is_in_epilogue(thread)) return result_in_epilogue(thread, call, info);
  Expectation expected = entry_of(call);
  if (is_last_word_of_allocator(track_of(thread), call, expected)) track_of(thread).aborts = true;
  if (track_of(thread).aborts) expected.value.reset();
  const LoggedEvent* entry = script_->expect(thread, expected);
  if (entry == nullptr) {
    if (wait_kind_of(call)) script_->idle(thread, expected);
    return 0;
  }

  if (info != nullptr) check_inputs(thread, call, *info, *entry);
  const Handling handling = info == nullptr ? Handling::waits : info->handling;
  if (handling != Handling::clone && handling != Handling::exec && handling != Handling::exit) {
    if (const long result = call.number == SYS_pwrite64 ? result_ahead(track_of(thread)).value_or(0) : 0;
        may_race_with_stores(call, result))
      track_of(thread).digest_at_entry = digest_of_buffer(call, result);
    script_->finish(thread);
    return replay_result(thread, call, info);
  }
  const std::optional<long> result = result_ahead(track_of(thread));
  if (result && *result < 0) {
    script_->finish(thread);
  } else if (handling == Handling::exec) {
    replay_exec(thread, call, *entry);
  } else if (call.number == SYS_exit_group) {
    script_->finish_last(thread);
    leave_process(thread, call.integer(0));
  } else if (call.number == SYS_exit) {
    script_->finish(thread);
    perform(thread, call);
  } else if (const CloneRequest request = decode_clone(call); !request.has(CLONE_VM)) {
    replay_fork(thread, call, *entry);
  } else {
    script_->finish(thread);
    if (!request.has(CLONE_THREAD) && track_of(thread).next.kind == EventKind::thread_start)
      clone_again(thread, call);
  }
  return replay_result(thread, call, info);
}

long Replayer::replay_result(Thread& thread, Syscall& call, const SyscallInfo* info) {
  if (script_->is_in_epilogue(thread)) return result_in_epilogue(thread, call, info);
  // The program's own seccomp filter has trapped the call.
  if (const LoggedEvent& next = track_of(thread).next;
      is_signal_at(next, Moment::fault) && next.object == SIGSYS)
    script_->deliver_signal(thread, {.registers = call.registers});
  const LoggedEvent& recorded =
      *script_->expect(thread, {EventKind::syscall, static_cast<std::uint64_t>(call.number)});
  const long result = recorded.value;
  if (find_item(recorded.payload, ItemKind::unsupported)) {
    Text name;
    info == nullptr ? name << call.number : name << info->name;
    fail_replay(Text() << "the program made system call " << name.view()
                       << " in a way that retread cannot record");
  }
  if (info != nullptr && info->handling == Handling::memory) {
    redo_memory_call(thread, call, recorded, events_descriptor_);
  } else {
    if (info != nullptr && info->handling == Handling::writes)
      check_and_show_output(thread, call, *info, recorded, !needs_no_check(*script_, thread, call, recorded));
    if (info != nullptr && info->handling == Handling::clone && result > 0 &&
        decode_clone(call).has(CLONE_THREAD)) {
      clone_again(thread, call);
      script_->add_thread(*call.child);
    }
    if (const auto file =
            call.number == SYS_ftruncate ? find_item(recorded.payload, ItemKind::file) : std::nullopt)
      truncate_views(*file);
    if (result == 0) follow_stack_limit(call);
    if (result == 0 && bare_threads::sets_segment(call)) perform(thread, call);
    // The recording hashed the inputs once the kernel had written too, but the answers to a poll are logged
    // together with its requests.
    const bool polls = info != nullptr && info->read[0].shape == Buffer::Shape::poll_requests;
    if (polls) check_inputs(thread, call, *info, recorded);
    write_recorded_memory(recorded.payload, events_descriptor_);
    if (info != nullptr && !polls) check_inputs(thread, call, *info, recorded);
  }
  script_->finish(thread);
  return result;
}

void Replayer::replay_fork(Thread& thread, Syscall& call, const LoggedEvent& entry) {
  const auto process = find_item(entry.payload, ItemKind::process);
  call.new_process = process ? static_cast<std::uint32_t>(process->first) : 0;
  call.new_id = static_cast<int>(result_ahead(track_of(thread)).value_or(0));
  // A child that was killed at once has logged nothing.
  if (process && !replay_part(*runtime.session).is_alone && make_seat(index_, call.new_process, true)) {
    const std::lock_guard guard(heap::shared_lock());
    clone_again(thread, call);
  }
  script_->finish(thread);
}

void Replayer::replay_exec(Thread& thread, Syscall& call, const LoggedEvent& entry) {
  const auto process = find_item(entry.payload, ItemKind::process);
  const auto folder = find_item(entry.payload, ItemKind::path);
  const auto base = find_item(entry.payload, ItemKind::file);
  if (!process || !folder) fail_replay(Text() << "the event of an execve is damaged");
  const std::size_t path_index = call.number == SYS_execveat ? 1 : 0;
  const char* path = call.pointer<const char>(path_index);
  call.new_process = static_cast<std::uint32_t>(process->first);
  if (replay_part(*runtime.session).is_alone) {
    script_->finish_last(thread);
    leave_process(thread, 0);
  }
  if (!make_seat(index_, call.new_process, false)) {
    fail_replay(Text() << "the program went on to run " << path << ", which was not recorded");
  }
  const Notice notice{thread.process->borrows_memory ? Notice::Kind::spawns : Notice::Kind::executes,
                      borrower_id_, call.new_process};
  script_->finish_last(thread);
  // This process is to stay if it is the parent of the vfork, or holds a debugger's past.
  if (ticks::active() && (thread.process->borrows_memory || ticks::ticker->traced) && !ticks::split(notice))
    leave_process(thread, 0);
  const bool packed = replay_part(*runtime.session).packed_folder[0] != '\0';
  if (!packed) kernel::call(SYS_chdir, (Text() << text_of(folder->bytes)).c_str());
  if (base) {
    const long opened = kernel::call(SYS_open, (Text() << text_of(base->bytes)).c_str(), O_RDONLY);
    if (opened < 0)
      fail_replay(Text() << "cannot open " << text_of(base->bytes) << ", which the program runs");
    kernel::call(SYS_dup2, opened, call.integer(0));
  }
  set_stack_limit(process->second);
  std::vector<char> guided_path;
  if (packed || runtime.session->origin.under_rr ||
      replay_part(*runtime.session).start_shift != StartShift()) {
    guided_path.assign(path, path + std::string_view(path).size() + 1);
    call.arguments[path_index] = kernel::to_word(guided_path.data());
    ask_supervisor({.topic = Question::Topic::executing,
                    .process = call.new_process,
                    .path = address_of(guided_path.data())},
                   INT64_MAX / 2);
  }
  const long error = perform_exec(thread, call, WithoutRuntime::refuse);
  fail_replay(Text() << "cannot run " << path << " again (error " << -error << ")");
}

}  // namespace retread
