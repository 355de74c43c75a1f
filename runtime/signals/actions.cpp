#include "runtime/signals/actions.h"

#include <cerrno>
#include <utility>

#include "runtime/base/private_memory.h"
#include "runtime/entry.h"
#include "runtime/runtime.h"
#include "runtime/ticking/fibers.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

constexpr std::uint64_t has_restorer = 0x0400'0000;
constexpr std::size_t spare_stack_size = std::size_t{64} << 10;

long real_sigaction(int signal, const SignalAction* action, SignalAction* previous) {
  return kernel::call(SYS_rt_sigaction, signal, action, previous, sizeof(SignalMask));
}

SignalAction stand_in_for(int signal, const SignalAction& action) {
  const bool handled = action.handler > SignalAction::ignore;
  const bool fatal = action.handler == SignalAction::default_action && is_watched_when_fatal(signal);
  if (!handled && !fatal && (mask_of(signal) & trap_signals) == 0) return action;
  std::uint64_t flags = action.flags & (SA_ONSTACK | SA_RESTART | SA_NOCLDSTOP | SA_NOCLDWAIT);
  if (fatal) flags = SA_ONSTACK;
  if (signal == trap_signal) flags = SA_RESTART;
  if (runtime.runs_go) flags |= SA_ONSTACK;
  // Other threads, and ticks, may come before the handler returns.
  if (ticks::active()) flags |= SA_NODEFER;
  return {address_of(on_signal), flags | SA_SIGINFO | has_restorer, address_of(retread_signal_return),
          asynchronous_signals};
}

// As a mask.
SignalMask pending_traps(const Thread& thread) {
  return thread.pending_trap.si_signo != 0 ? mask_of(thread.pending_trap.si_signo) : 0;
}

}  // namespace

void use_spare_stack(const Thread& thread) {
  const stack_t stack{thread.spare_stack, 0, spare_stack_size};
  kernel::call(SYS_sigaltstack, &stack, nullptr);
}

bool is_watched_when_fatal(int signal) {
  // These end a run that hangs, or a server in training.
  constexpr SignalMask requests_to_end = mask_of(SIGTERM) | mask_of(SIGINT) | mask_of(SIGQUIT) |
                                         mask_of(SIGHUP) | mask_of(SIGALRM) | mask_of(SIGXCPU);
  const Session& session = *runtime.session;
  const bool cares = session.activity == Activity::record &&
                     (session.keeps_backtraces || (runtime.observer != nullptr && session.serial));
  return means_crash(signal) || (cares && (mask_of(signal) & requests_to_end) != 0);
}

void set_action(Thread& thread, int signal, const SignalAction& action) {
  thread.process->actions[static_cast<std::size_t>(signal)] = action;
  const SignalAction stand_in = stand_in_for(signal, action);
  real_sigaction(signal, &stand_in, nullptr);
}

void restore_actions(Thread& thread) {
  for (int signal = 1; signal < static_cast<int>(thread.process->actions.size()); ++signal) {
    const SignalAction wanted =
        stand_in_for(signal, thread.process->actions[static_cast<std::size_t>(signal)]);
    SignalAction present;
    real_sigaction(signal, nullptr, &present);
    // To set an action that ignores a signal again would throw a pending one away.
    if (wanted.handler > SignalAction::ignore || wanted.handler != present.handler ||
        ((wanted.flags ^ present.flags) & (SA_NOCLDSTOP | SA_NOCLDWAIT)) != 0)
      real_sigaction(signal, &wanted, nullptr);
  }
}

void stand_in_for_handlers(Thread& thread) {
  read_actions(thread);
  restore_actions(thread);
}

void give_handlers_back() {
  for (int signal = 1; signal < static_cast<int>(runtime.process.actions.size()); ++signal) {
    SignalAction present;
    real_sigaction(signal, nullptr, &present);
    if (present.handler == address_of(on_signal))
      real_sigaction(signal, &runtime.process.actions[static_cast<std::size_t>(signal)], nullptr);
  }
}

void make_way_for_go() {
  runtime.runs_go = true;
  for (int signal = 1; signal < static_cast<int>(runtime.process.actions.size()); ++signal) {
    SignalAction present;
    real_sigaction(signal, nullptr, &present);
    present.flags |= SA_ONSTACK;
    if (present.handler == address_of(on_signal)) real_sigaction(signal, &present, nullptr);
  }
}

void read_actions(Thread& thread) {
  for (int signal = 1; signal < static_cast<int>(thread.process->actions.size()); ++signal)
    real_sigaction(signal, nullptr, &thread.process->actions[static_cast<std::size_t>(signal)]);
}

SignalMask set_real_mask(SignalMask mask) {
  SignalMask previous = 0;
  kernel::call(SYS_rt_sigprocmask, SIG_SETMASK, &mask, &previous, sizeof mask);
  return previous;
}

SignalMask block_signals(SignalMask more) {
  SignalMask previous = 0;
  kernel::call(SYS_rt_sigprocmask, SIG_BLOCK, &more, &previous, sizeof more);
  return previous;
}

void send_to_self(const siginfo_t& info) {
  kernel::call(SYS_rt_tgsigqueueinfo, kernel::call(SYS_getpid), kernel::call(SYS_gettid), info.si_signo,
               &info);
}

void follow_trap_bit(Thread& thread, SignalMask program_mask) {
  thread.blocked_traps = program_mask & trap_signals;
  // While a signal is held there is no room for another, and the delivery comes back here.
  if ((pending_traps(thread) & ~thread.blocked_traps) != 0 && thread.held.number == 0)
    send_to_self(std::exchange(thread.pending_trap, {}));
}

void clear_handlers(Thread& thread) {
  for (int signal = 1; signal < static_cast<int>(thread.process->actions.size()); ++signal) {
    const SignalAction& action = thread.process->actions[static_cast<std::size_t>(signal)];
    if (action.handler != SignalAction::ignore && is_watched_when_fatal(signal)) {
      set_action(thread, signal, {});
    } else if ((mask_of(signal) & trap_signals) != 0) {
      set_action(thread, signal, action);
    }
  }
}

void start_signals(Thread& main) {
  // A replay has the program's signals in its log, and takes only faults from the kernel.
  const bool replaying = runtime.session->activity == Activity::replay;
  for (int signal = 1; signal < SIGSYS + 1; ++signal) {
    if (!is_watched_when_fatal(signal)) continue;
    SignalAction inherited;
    if (!replaying) real_sigaction(signal, nullptr, &inherited);
    set_action(main, signal, inherited);
  }
  const SignalMask mask = block_signals(asynchronous_signals);
  main.blocked_traps = mask & trap_signals;
  set_real_mask(replaying ? 0 : mask & ~trap_signals);
  open_spare_stack(main);
}

long emulate_sigaction(Thread& thread, const Syscall& call) {
  const int signal = call.integer(0);
  // The kernel judges the arguments, and reports the actions that the runtime does not stand in for.
  if (signal == SIGKILL || signal == SIGSTOP) return enter_kernel(thread, call);
  SignalAction previous;
  Syscall query = call;
  query.arguments[1] = 0;
  query.arguments[2] = kernel::to_word(&previous);
  if (const long result = enter_kernel(thread, query); result < 0) return result;
  if (previous.handler == address_of(on_signal))
    previous = thread.process->actions[static_cast<std::size_t>(signal)];
  if (const auto* action = call.pointer<const SignalAction>(1)) set_action(thread, signal, *action);
  if (auto* result = call.pointer<SignalAction>(2)) *result = previous;
  return 0;
}

long emulate_sigprocmask(Thread& thread, const Syscall& call) {
  const auto* wanted = call.pointer<const SignalMask>(1);
  const int how = call.integer(0);
  if (wanted != nullptr && how != SIG_BLOCK && how != SIG_UNBLOCK && how != SIG_SETMASK) {
    return enter_kernel(thread, call);  // some programs test a pointer by the error that this gives
  }
  const SignalMask mask = wanted == nullptr ? 0 : *wanted;
  const SignalMask allowed = mask & ~trap_signals;
  Syscall filtered = call;
  if (wanted != nullptr) filtered.arguments[1] = kernel::to_word(&allowed);
  const long result = enter_kernel(thread, filtered);
  if (result != 0) return result;
  if (auto* previous = call.pointer<SignalMask>(2)) *previous |= thread.blocked_traps;
  if (wanted != nullptr) {
    const SignalMask before = thread.blocked_traps;
    follow_trap_bit(thread, how == SIG_SETMASK ? mask : how == SIG_BLOCK ? before | mask : before & ~mask);
  }
  return 0;
}

long emulate_sigpending(Thread& thread, const Syscall& call) {
  const long result = enter_kernel(thread, call);
  if (result == 0 && pending_traps(thread) != 0 && call.size(1) >= sizeof(std::uint32_t))
    *call.pointer<std::uint32_t>(0) |= pending_traps(thread);
  return result;
}

long emulate_sigtimedwait(Thread& thread, const Syscall& call) {
  const auto* wanted = call.pointer<const SignalMask>(0);
  if (pending_traps(thread) == 0 || wanted == nullptr || (*wanted & pending_traps(thread)) == 0)
    return enter_kernel(thread, call);
  const siginfo_t info = std::exchange(thread.pending_trap, {});
  if (auto* result = call.pointer<siginfo_t>(1)) *result = info;
  return info.si_signo;
}

long wait_under_mask(Thread& thread, const Syscall& call, const SignalMask* mask) {
  if (mask == nullptr || thread.held.number != 0) return enter_kernel(thread, call);
  const SignalMask own = thread.blocked_traps;
  const bool takes_pending_trap = pending_traps(thread) != 0 && (*mask & pending_traps(thread)) == 0;
  long result = -EINTR;
  if (takes_pending_trap) {
    follow_trap_bit(thread, 0);
  } else {
    // The kernel keeps them out by itself if the mask says so.
    thread.blocked_traps = 0;
    result = enter_kernel(thread, call);
  }
  follow_trap_bit(thread, own);
  if (result == -EINTR && thread.held.number != 0) thread.held.wait_mask = *mask;
  return result;
}

long emulate_sigaltstack(Thread& thread, const Syscall& call) {
  const long result = enter_kernel(thread, call);
  if (result != 0 || thread.spare_stack == nullptr) return result;
  if (auto* previous = call.pointer<stack_t>(1);
      previous != nullptr && previous->ss_sp == thread.spare_stack) {
    *previous = {nullptr, SS_DISABLE, 0};
  }
  stack_t current{};
  kernel::call(SYS_sigaltstack, nullptr, &current);
  if ((current.ss_flags & SS_DISABLE) != 0) use_spare_stack(thread);
  return 0;
}

void open_spare_stack(Thread& thread) {
  if (runtime.session->activity == Activity::run) return;
  thread.spare_stack = private_memory::map(spare_stack_size);
  if (thread.spare_stack != nullptr && !fibers::share_spare_stack()) use_spare_stack(thread);
}

void close_spare_stack(Thread& thread) {
  const stack_t none{nullptr, SS_DISABLE, 0};
  if (thread.spare_stack != nullptr &&
      (fibers::share_spare_stack() || kernel::call(SYS_sigaltstack, &none, nullptr) == 0)) {
    private_memory::unmap(thread.spare_stack, spare_stack_size);
  }
}

}  // namespace retread
