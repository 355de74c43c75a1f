// The way of a system call from its probe to the kernel.
#include <fcntl.h>
#include <sys/mman.h>

#include <cerrno>

#include "runtime/bare_threads.h"
#include "runtime/entry.h"
#include "runtime/lifetimes.h"
#include "runtime/loader.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/clone.h"
#include "runtime/syscalls/concealment.h"
#include "runtime/syscalls/exec.h"
#include "runtime/syscalls/filters.h"
#include "runtime/syscalls/table.h"
#include "runtime/ticking/fibers.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

bool futex_waits(const Syscall& call) {
  const int command = call.integer(1) & FUTEX_CMD_MASK;
  return command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET || command == FUTEX_LOCK_PI ||
         command == FUTEX_LOCK_PI2 || command == FUTEX_WAIT_REQUEUE_PI;
}

const SignalMask* wait_mask_of(const Syscall& call) {
  if (call.number == SYS_rt_sigsuspend) return call.pointer<SignalMask>(0);
  if (call.number == SYS_ppoll) return call.pointer<SignalMask>(3);
  if (call.number == SYS_epoll_pwait || call.number == SYS_epoll_pwait2) return call.pointer<SignalMask>(4);
  const auto* with_size = call.pointer<const SignalMask*>(5);
  return with_size == nullptr ? nullptr : *with_size;
}

void tell_observer_before(Observer& observer, Thread& thread, const Syscall& call) {
  if (thread.process->borrows_memory) return;
  CallObserver* calls = runtime.call_observer;
  if (calls != nullptr) calls->before_syscall(thread, call);
  if (call.number == SYS_exit_group || call.number == SYS_execve || call.number == SYS_execveat) {
    // The replayer says so itself, once the other threads have had their last events.
    if (call.number != SYS_exit_group || runtime.session->activity != Activity::replay)
      observer.process_ending(thread);
  } else if (call.number == SYS_exit) {
    observer.thread_ended(thread);
  } else if (const auto kind = wait_kind_of(call); kind && thread.wrapper_depth == 0 && calls != nullptr) {
    calls->waiting(thread, *kind);
  }
}

void tell_enforcer_before(Enforcer& enforcer, Thread& thread, const Syscall& call) {
  if (thread.process->borrows_memory) return;
  if (call.number == SYS_exit) return enforcer.thread_ended(thread);
  if (call.number == SYS_exit_group || call.number == SYS_execve) return enforcer.process_ending(thread);
  if (runtime.is_attached && call.number == SYS_futex && futex_waits(call)) {
    // No wrapper has said what it waits for. libc waits for a mutex in this way, and for most else in the
    // other.
    const bool is_mutex = (call.integer(1) & FUTEX_CMD_MASK) == FUTEX_WAIT;
    return enforcer.before_sync(
        thread, {is_mutex ? SyncOp::mutex_lock : SyncOp::cond_wait, Patience::forever, call.size(0), 0, {}});
  }
  if (const auto kind = wait_kind_of(call); kind && thread.wrapper_depth == 0)
    enforcer.waiting(thread, *kind);
}

long run(Thread& thread, Syscall& call) {
  const bool by_loader = made_by_loader(call);
  if (by_loader) before_loader_syscall(call);
  if (runtime.observer != nullptr) tell_observer_before(*runtime.observer, thread, call);
  if (runtime.enforcer != nullptr) tell_enforcer_before(*runtime.enforcer, thread, call);
  if (runtime.watches_lifetimes && call.number == SYS_exit) lifetimes::thread_ended(thread);
  const long result = runtime.inputs->syscall(thread, call);
  if (runtime.watches_lifetimes) lifetimes::after_syscall(call, result);
  if (runtime.is_attached && runtime.enforcer != nullptr) runtime.enforcer->after_sync(thread);
  if (call.number == SYS_set_tid_address && !ticks::active()) {
    // The kernel is left to clear a word that is not libc's, in a replay too.
    thread.exit_word = nullptr;
    kernel::call(SYS_set_tid_address, call.arguments[0]);
  }
  if (call.child != nullptr) release_child(thread, call);
  if (runtime.observer != nullptr && call.number == SYS_mmap && !kernel::failed(result)) {
    runtime.observer->allocated(thread, static_cast<Address>(result), call.size(1));
  }
  if (runtime.observer != nullptr && !thread.process->borrows_memory) {
    if (runtime.call_observer != nullptr) runtime.call_observer->after_syscall(thread, call, result);
  }
  if (by_loader) after_loader_syscall(thread, call, result);
  return result;
}

[[gnu::noinline, gnu::cold]] long run_as_stranger(Syscall& call) {
  Thread stranger{.process = &runtime.process};
  return perform(stranger, call);
}

}  // namespace

void dispatch_syscall(Registers& registers) {
  const auto arguments = [](auto... words) { return std::array{static_cast<long>(words)...}; };
  Syscall call{
      static_cast<int>(registers.rax),
      arguments(registers.rdi, registers.rsi, registers.rdx, registers.r10, registers.r8, registers.r9),
      &registers};
  if (Thread* thread = current_thread) {
    registers.rax = static_cast<std::uint64_t>(run(*thread, call));
    runtime.signals->handle_signals(*thread, Moment::after_event, {.registers = &registers});
    back_to_program(*thread);
  } else {
    registers.rax = static_cast<std::uint64_t>(run_as_stranger(call));
  }
}

long enter_kernel(Thread& thread, const Syscall& call) {
  if (call.registers != nullptr)
    return retread_interruptible_syscall(call.number, call.arguments.data(), &thread.held.number);
  const auto [a, b, c, d, e, f] = call.arguments;
  return kernel::raw_call(call.number, a, b, c, d, e, f);
}

long perform(Thread& thread, Syscall& call) {
  switch (call.number) {
    case SYS_rt_sigaction:
      return emulate_sigaction(thread, call);
    case SYS_rt_sigprocmask:
      return emulate_sigprocmask(thread, call);
    case SYS_sigaltstack:
      return emulate_sigaltstack(thread, call);
    case SYS_rt_sigpending:
      return emulate_sigpending(thread, call);
    case SYS_rt_sigtimedwait:
      return emulate_sigtimedwait(thread, call);
    case SYS_rt_sigsuspend:
    case SYS_ppoll:
    case SYS_pselect6:
    case SYS_epoll_pwait:
    case SYS_epoll_pwait2:
    case SYS_io_pgetevents:
      return wait_under_mask(thread, call, wait_mask_of(call));
    case SYS_prctl:
    case SYS_seccomp:
      if (installs_filter(call)) return install_filter(thread, call);
      if (is_about_death_signal(call)) return spare_death_signal(thread, call);
      break;
    case SYS_clone:
    case SYS_clone3:
    case SYS_fork:
    case SYS_vfork:
      return perform_clone(thread, call, decode_clone(call));
    case SYS_execve:
    case SYS_execveat:
      return perform_exec(thread, call, WithoutRuntime::run);
    case SYS_exit:
      return perform_exit(thread, call);
    case SYS_arch_prctl:
      if (bare_threads::sets_segment(call)) return bare_threads::set_segment(thread, call);
      break;
    case SYS_munmap:
      if (made_by_loader(call)) forget_module_in(call.size(0), call.size(1));
      break;
    case SYS_getdents64:
      return list_without_private_descriptor(thread, call);
    case SYS_close:
    case SYS_close_range:
    case SYS_dup:
    case SYS_dup2:
    case SYS_dup3:
    case SYS_fcntl:
      if (const auto result = spare_private_descriptor(*thread.process, call)) return *result;
      break;
    default:
      break;
  }
  return enter_kernel(thread, call);
}

std::optional<WaitKind> wait_kind_of(const Syscall& call) {
  const SyscallInfo* info = find_syscall(call.number);
  if (info == nullptr) return WaitKind::outside;
  if (call.number == SYS_fcntl && (call.integer(1) == F_SETLKW || call.integer(1) == F_OFD_SETLKW))
    return WaitKind::outside;
  switch (info->handling) {
    case Handling::reads:
    case Handling::waits:
      return WaitKind::outside;
    case Handling::sleeps:
      return WaitKind::sleep;
    case Handling::futex:
      return futex_waits(call) ? std::optional(WaitKind::thread) : std::nullopt;
    default:
      return std::nullopt;
  }
}

}  // namespace retread
