// Runs the program's signal handlers at points that the runtime can stand by.
//
// A signal can arrive inside a probe, where the runtime holds locks and the registers are not the program's,
// and a recording needs it to arrive at an event. So it is *held*: the thread goes on with all signals
// blocked, and calls the handler itself at its next event. A system call that it is in, or is about to enter,
// returns at once. A timer catches the thread that reaches no event, and the handler then runs wherever it
// is.
#pragma once

#include <ucontext.h>

#include "runtime/signals/actions.h"

namespace retread {

// Recordings store these numbers.
enum class Moment : std::uint8_t { before_event, after_event, anywhere, fault };

// What a handler interrupts: a kernel's signal frame, a probed instruction, or a wrapped call.
struct SignalContext {
  ucontext_t* context = nullptr;
  Registers* registers = nullptr;

  [[nodiscard]] SignalMask& mask() const { return context->uc_sigmask.__val[0]; }
  [[nodiscard]] Address pc() const { return static_cast<Address>(context->uc_mcontext.gregs[REG_RIP]); }
};

struct Delivery {
  siginfo_t info;
  Moment moment;
  Address handler;  // SignalAction::default_action when the signal ends the process
  Address stack;    // where the handler's frame begins
  Address fault_site;
  bool on_alternate_stack = false;  // `stack` is the top of the program's
};

// The handler that the kernel knows.
void on_signal(int signal, siginfo_t* info, void* context);

// Takes the program's action for a signal, given the real mask that the program had.
void deliver(Thread& thread, const siginfo_t& info, Moment moment, SignalMask mask,
             const SignalContext& interrupted);
void deliver_held(Thread& thread, Moment moment, const SignalContext& interrupted);

// Calls the handler and nothing else. Returns the mask that it leaves in its context.
SignalMask run_handler(Thread& thread, Delivery& delivery, SignalMask mask, const SignalContext& interrupted);

// Where a fault happened, in terms that a replay can compare.
Address fault_site_of(const SignalContext& interrupted);

// While it runs, SignalTiming::handle_signals is called with Moment::anywhere at about this interval.
// Where ticks are counted, each alarm makes that call instead.
void start_signal_timer(Thread& thread, std::int64_t nanoseconds);
void stop_signal_timer(Thread& thread);
// One such call, on another thread.
void nudge(const Thread& thread);

}  // namespace retread
