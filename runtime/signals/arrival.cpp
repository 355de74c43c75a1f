// What happens when the kernel interrupts a thread.
#include <utility>

#include "runtime/entry.h"
#include "runtime/hooks.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/missed_calls.h"
#include "runtime/ticking/fibers.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

constexpr std::int64_t retry_interval = 200'000;
// Its address marks the runtime's own timer signals.
constinit char timer_tag = 0;

void set_pc(const SignalContext& interrupted, Address pc) {
  interrupted.context->uc_mcontext.gregs[REG_RIP] = static_cast<greg_t>(pc);
}

bool is_fault(const siginfo_t& info) {
  return (mask_of(info.si_signo) & asynchronous_signals) == 0 && info.si_code > 0;
}

bool may_run_handler(const Thread& thread, Address pc) {
  if (thread.in_access || in_runtime(pc)) return false;
  const auto place = place_in_cache(pc);
  if (!place || !runtime.runs_go || module_at(pc) != nullptr) return !place || place->exact;
  // Go's handler has the thread come back to the original address later, which must lead to the copy.
  return place->exact && *pointer_to<std::uint8_t>(place->original) == trap_opcode;
}

void hold(Thread& thread, const siginfo_t& info, const SignalContext& interrupted) {
  if (thread.held.number != 0) return;  // only a fault's signal, sent by kill, gets through the mask
  thread.held.info = info;
  thread.held.program_mask = interrupted.mask();
  thread.held.number = info.si_signo;
  interrupted.mask() |= asynchronous_signals;
  const Address pc = interrupted.pc();
  if (pc >= address_of(retread_syscall_pending_begin) && pc < address_of(retread_syscall_pending_end)) {
    set_pc(interrupted, address_of(retread_syscall_abandon));
  } else if (pc != address_of(retread_syscall_pending_end)) {
    start_signal_timer(thread, std::max(runtime.signals->signal_patience(), retry_interval));
  }
}

// Lets `action` see the original program counter in the context, as unwinders and crash reporters expect.
template <typename Action>
void in_original_code(const SignalContext& interrupted, bool restart_instruction, Action action,
                      bool is_exact = false) {
  const Address pc = interrupted.pc();
  const auto place = place_in_cache(pc);
  const Address original = place && (place->exact || is_exact) ? place->original : pc;
  set_pc(interrupted, original);
  action();
  // The function may have been given probes meanwhile.
  if (interrupted.pc() == original && !restart_instruction && place) return set_pc(interrupted, pc);
  if (const Address copy = copy_of(interrupted.pc())) set_pc(interrupted, copy);
}

void receive(Thread& thread, siginfo_t& info, const SignalContext& interrupted) {
  SignalTiming& timing = *runtime.signals;
  if (is_fault(info)) {
    fibers::note_fault(thread);
    const bool between_probes = thread.in_access && !in_runtime(interrupted.pc());
    if (between_probes) abandon_access(thread);
    return in_original_code(interrupted, between_probes, [&] {
      if (info.si_signo == SIGILL || info.si_signo == SIGFPE) info.si_addr = pointer_to(interrupted.pc());
      timing.handle_fault(thread, info, interrupted);
    });
  }
  const bool safe = may_run_handler(thread, interrupted.pc());
  if (info.si_code == SI_TIMER && info.si_value.sival_ptr == &timer_tag) {
    thread.held.overdue = !safe;
    if (!safe) return;
    return in_original_code(interrupted, false,
                            [&] { timing.handle_signals(thread, Moment::anywhere, interrupted); });
  }
  // The kernel does not hold these back for the program, nor while another is held.
  if ((mask_of(info.si_signo) & (thread.held.number != 0 ? trap_signals : thread.blocked_traps)) != 0) {
    thread.pending_trap = info;
    return;
  }
  if (!safe || timing.signal_patience() != 0) return hold(thread, info, interrupted);
  in_original_code(interrupted, false,
                   [&] { deliver(thread, info, Moment::anywhere, interrupted.mask(), interrupted); });
}

void ring(const SignalContext& interrupted) {
  Thread* thread = current_thread;
  if (thread == nullptr || thread->wrapper_depth != 0 || in_runtime(interrupted.pc())) return;
  const auto handle = [&] { runtime.signals->handle_signals(*thread, Moment::anywhere, interrupted); };
  in_original_code(interrupted, false, handle, true);
}

}  // namespace

void on_signal(int signal, siginfo_t* info, void* context) {
  const SignalContext interrupted{.context = static_cast<ucontext_t*>(context)};
  if (signal == trap_signal && is_fault(*info)) {
    if (ticks::take_alarm(interrupted)) return ring(interrupted);
    if (const Address next = way_on_from_trap(interrupted.pc())) return set_pc(interrupted, next);
  }
  if (take_missed_call(*info, interrupted)) return;
  if (Thread* thread = current_thread) return receive(*thread, *info, interrupted);
  Thread stranger{.process = &runtime.process};
  in_original_code(interrupted, false,
                   [&] { deliver(stranger, *info, Moment::anywhere, interrupted.mask(), interrupted); });
}

Address fault_site_of(const SignalContext& interrupted) {
  return module_at(interrupted.pc()) == nullptr ? 0 : interrupted.pc();
}

void start_signal_timer(Thread& thread, std::int64_t nanoseconds) {
  if (thread.held.timer >= 0 || ticks::active()) return;
  sigevent event{};
  event.sigev_notify = SIGEV_THREAD_ID;
  event.sigev_signo = trap_signal;
  event.sigev_value.sival_ptr = &timer_tag;
  event._sigev_un._tid = thread.kernel_id;
  if (kernel::call(SYS_timer_create, CLOCK_MONOTONIC, &event, &thread.held.timer) != 0) return;
  const itimerspec times{kernel::to_timespec(retry_interval), kernel::to_timespec(nanoseconds)};
  kernel::call(SYS_timer_settime, thread.held.timer, 0, &times, nullptr);
}

void nudge(const Thread& thread) {
  siginfo_t info{};
  info.si_signo = trap_signal;
  info.si_code = SI_TIMER;
  info.si_value.sival_ptr = &timer_tag;
  kernel::call(SYS_rt_tgsigqueueinfo, kernel::call(SYS_getpid), thread.kernel_id, trap_signal, &info);
}

void stop_signal_timer(Thread& thread) {
  if (thread.held.timer >= 0) kernel::call(SYS_timer_delete, std::exchange(thread.held.timer, -1));
  thread.held.overdue = false;
}

}  // namespace retread
