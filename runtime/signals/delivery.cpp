#include "runtime/signals/delivery.h"

#include <utility>

#include "runtime/base/private_memory.h"
#include "runtime/entry.h"
#include "runtime/runtime.h"
#include "runtime/side_stack.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

// The x87, SSE, AVX and AVX-512 registers, which a system call or a probe must not change.
class VectorState {
 public:
  VectorState() { asm volatile("xsave64 %0" : "+m"(area_) : "a"(components), "d"(0)); }
  VectorState(const VectorState&) = delete;
  VectorState& operator=(const VectorState&) = delete;
  ~VectorState() { asm volatile("xrstor64 %0" : : "m"(area_), "a"(components), "d"(0)); }

  fpregset_t legacy_part() { return reinterpret_cast<fpregset_t>(area_.data()); }

 private:
  static constexpr unsigned components = 0xe7;
  alignas(64) std::array<std::byte, 2688> area_{};
};

// A replay runs the handler at the recorded stack address, so that its locals lie where they did. The gap
// allows for frames of the runtime's that are deeper there.
Address handler_stack(const SignalContext& interrupted) {
  constexpr std::size_t own_frames = 768;
  constexpr std::size_t gap = 1536;
  // A kernel's frame may be on a small alternate stack, and a replay then has one of its own.
  if (interrupted.context != nullptr) return program_stack_pointer() - own_frames;
  return program_stack_pointer() - own_frames - gap - sizeof(VectorState) - sizeof(ucontext_t);
}

// The kernel has not switched stacks for a signal that was held. Zero if no switch is due.
Address alternate_stack_top(const Thread& thread, const SignalAction& action) {
  stack_t stack{};
  if ((action.flags & SA_ONSTACK) == 0 || kernel::call(SYS_sigaltstack, nullptr, &stack) != 0 ||
      (stack.ss_flags & (SS_DISABLE | SS_ONSTACK)) != 0 || stack.ss_sp == thread.spare_stack)
    return 0;
  return address_of(stack.ss_sp) + stack.ss_size;
}

// Where the runtime's frames end and the program's begin, or somewhere beyond.
Address end_of_own_frames(Address here, const SignalContext& interrupted) {
  constexpr std::size_t deepest = std::size_t{64} << 10;
  const bool known = interrupted.registers != nullptr && interrupted.registers->rsp - here < deepest;
  return known ? interrupted.registers->rsp : here + deepest;
}

// A collector expects a thread's context to lie in its stack, so the handler sees the place where the runtime
// has left that. A fault keeps its place, and so does a cancellation, which unwinds libc's frames.
class ProgramsView {
 public:
  ProgramsView(const Delivery& delivery, ucontext_t& context) : registers_(context.uc_mcontext.gregs) {
    const Thread* thread = current_thread;
    // A context that the runtime has made up may have no registers.
    const bool is_empty = registers_[REG_RSP] == 0 && !runtime.session->origin.is_version_3;
    if (thread == nullptr ||
        !thread->side_stack.contains(is_empty ? address_of(this)
                                              : static_cast<Address>(registers_[REG_RSP])) ||
        delivery.moment == Moment::fault || delivery.info.si_signo == cancel_signal)
      return;
    const SideStack& stack = thread->side_stack;
    shown_ = static_cast<greg_t>(stack.came_from);
    const Departure& left = pointer_to<const Departure>(stack.top)[-1];
    other_ = {stack.came_from, left.rbp, left.pc, left.r12, left.r13, left.r14, left.r15};
    // Some scan only the stack, where the kernel would have put the context.
    pointer_to<Departure>(stack.came_from)[-1] = left;
    exchange();
  }
  ProgramsView(const ProgramsView&) = delete;
  ProgramsView& operator=(const ProgramsView&) = delete;
  // Unless the handler has sent the thread elsewhere.
  ~ProgramsView() {
    if (shown_ != 0 && registers_[REG_RSP] == shown_) exchange();
  }

 private:
  void exchange() {
    for (std::size_t index = 0;
         const int which : {REG_RSP, REG_RBP, REG_RIP, REG_R12, REG_R13, REG_R14, REG_R15}) {
      other_[index] =
          static_cast<Address>(std::exchange(registers_[which], static_cast<greg_t>(other_[index])));
      ++index;
    }
  }

  greg_t* registers_;
  greg_t shown_ = 0;
  std::array<Address, 7> other_{};
};

void call_handler(Delivery& delivery, ucontext_t& context, const SignalContext& interrupted) {
  constexpr std::size_t own_frame = 128;
  const Address here = program_stack_pointer() - own_frame;
  const bool in_use = delivery.stack >= here && delivery.stack < end_of_own_frames(here, interrupted);
  const bool unusable = !delivery.on_alternate_stack && (in_use || private_memory::contains(delivery.stack));
  const bool has_registers = interrupted.context != nullptr || interrupted.registers != nullptr;
  const auto call = has_registers ? retread_call_handler_from_context : retread_call_handler;
  const ProgramsView view(delivery, context);
  ticks::notify({.kind = Notice::Kind::goes_to, .value = delivery.handler});
  call(delivery.info.si_signo, &delivery.info, &context, delivery.handler,
       unusable ? here - own_frame : delivery.stack);
  ticks::notify({Notice::Kind::handler_returned});
}

// In the order of a context.
constexpr std::array saved_registers{&Registers::r8,      &Registers::r9,   &Registers::r10, &Registers::r11,
                                     &Registers::r12,     &Registers::r13,  &Registers::r14, &Registers::r15,
                                     &Registers::rdi,     &Registers::rsi,  &Registers::rbp, &Registers::rbx,
                                     &Registers::rdx,     &Registers::rax,  &Registers::rcx, &Registers::rsp,
                                     &Registers::next_pc, &Registers::flags};

[[gnu::noinline]] SignalMask call_with_new_context(Delivery& delivery, SignalMask mask,
                                                   const SignalContext& interrupted) {
  VectorState vectors;
  ucontext_t context{};
  context.uc_mcontext.fpregs = vectors.legacy_part();
  context.uc_sigmask.__val[0] = mask;
  Registers* registers = interrupted.registers;
  const std::span slots(context.uc_mcontext.gregs, registers != nullptr ? saved_registers.size() : 0);
  for (std::size_t index = 0; index < slots.size(); ++index)
    slots[index] = static_cast<greg_t>(registers->*saved_registers[index]);
  // Like the kernel, point at a call that is still to be made. libc cancels a thread only then.
  constexpr greg_t syscall_length = 2;
  if (!slots.empty() && delivery.moment == Moment::before_event) slots[REG_RIP] -= syscall_length;
  call_handler(delivery, context, interrupted);
  if (delivery.moment == Moment::after_event && !runtime.session->origin.is_version_3) {
    for (std::size_t index = 0; index < slots.size(); ++index)
      registers->*saved_registers[index] = static_cast<std::uint64_t>(slots[index]);
  }
  return context.uc_sigmask.__val[0];
}

// A signal that is held by now keeps the others blocked, and inherits the mask.
void set_program_mask(Thread& thread, SignalMask mask) {
  const SignalMask real = mask & ~trap_signals;
  const std::array<long, 6> arguments{SIG_SETMASK, kernel::to_word(&real), 0, sizeof real};
  if (retread_interruptible_syscall(SYS_rt_sigprocmask, arguments.data(), &thread.held.number) != 0) {
    thread.held.program_mask = real;
  }
  follow_trap_bit(thread, mask);
}

void restore_mask(Thread& thread, SignalMask mask, const SignalContext& interrupted) {
  if (interrupted.context == nullptr) return set_program_mask(thread, mask);
  // All of them, so that a pending SIGILL arrives in the program's context.
  set_real_mask(~SignalMask{0});
  follow_trap_bit(thread, mask);
  interrupted.mask() = mask & ~trap_signals;
  if (thread.held.number == 0) return;
  thread.held.program_mask = interrupted.mask();
  interrupted.mask() |= asynchronous_signals;
  start_signal_timer(thread, std::max<std::int64_t>(runtime.signals->signal_patience(), 1));
}

// The signal arrives again when the mask is restored, so that a core file shows the program's own context.
void raise_again(const siginfo_t& info) {
  set_real_mask(~SignalMask{0});
  send_to_self(info);
}

}  // namespace

SignalMask run_handler(Thread& thread, Delivery& delivery, SignalMask mask,
                       const SignalContext& interrupted) {
  if (runtime.call_observer != nullptr && &thread == current_thread)
    runtime.call_observer->handles(thread, delivery.info.si_signo);
  // Cancellation unwinds out through the wrapper, which must notice that it was still inside.
  const std::uint32_t depth = thread.wrapper_depth;
  if (delivery.info.si_signo != cancel_signal) thread.wrapper_depth = 0;
  // Were a hook to leave the alternate stack, the kernel would put the next frame over this handler's.
  const bool was_free = std::exchange(thread.side_stack.is_free, false);
  if (interrupted.context == nullptr) {
    mask = call_with_new_context(delivery, mask, interrupted);
  } else {
    interrupted.mask() = mask;
    call_handler(delivery, *interrupted.context, interrupted);
    mask = interrupted.mask();
  }
  thread.side_stack.is_free = was_free;
  thread.wrapper_depth = depth;
  return mask;
}

void deliver(Thread& thread, const siginfo_t& info, Moment moment, SignalMask mask,
             const SignalContext& interrupted) {
  const int signal = info.si_signo;
  SignalAction action = thread.process->actions[static_cast<std::size_t>(signal)];
  mask |= thread.blocked_traps;
  const SignalMask in_force = std::exchange(thread.held.wait_mask, {}).value_or(mask);
  if (moment == Moment::fault && (action.handler == SignalAction::ignore || (mask & mask_of(signal)) != 0))
    action = {};
  Delivery delivery{info, moment, action.handler, handler_stack(interrupted),
                    moment == Moment::fault ? fault_site_of(interrupted) : 0};
  if (const Address top = alternate_stack_top(thread, action)) {
    delivery.stack = top;
    delivery.on_alternate_stack = true;
  }
  const bool known_thread = &thread == current_thread;

  if (action.handler == SignalAction::default_action) {
    if (known_thread && is_watched_when_fatal(signal)) runtime.signals->delivering(thread, delivery);
    kernel::call(SYS_rt_sigaction, signal, &action, nullptr, sizeof mask);
    raise_again(info);
    mask &= ~mask_of(signal);
  } else if (action.handler != SignalAction::ignore) {
    if ((action.flags & SA_RESETHAND) != 0) set_action(thread, signal, {});
    if (known_thread) runtime.signals->delivering(thread, delivery);
    set_program_mask(thread,
                     in_force | action.mask | ((action.flags & SA_NODEFER) != 0 ? 0 : mask_of(signal)));
    mask = run_handler(thread, delivery, mask, interrupted);
  }
  if (action.handler == SignalAction::default_action && interrupted.context != nullptr) {
    interrupted.mask() = mask;
    return;
  }
  restore_mask(thread, mask, interrupted);
}

void deliver_held(Thread& thread, Moment moment, const SignalContext& interrupted) {
  stop_signal_timer(thread);
  const siginfo_t info = thread.held.info;
  const SignalMask mask = thread.held.program_mask;
  thread.held.number = 0;
  deliver(thread, info, moment, mask, interrupted);
}

}  // namespace retread
