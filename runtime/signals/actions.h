// The program's signal actions, mask and alternate stack: what it asked for, and what the kernel really has.
//
// The runtime's own handler stands in for each of the program's, and for the default action of the signals
// that mean a crash. SIGILL, which leads stray jumps into the code cache, and SIGSYS, which stops system
// calls that have no probe, are never blocked: the runtime keeps those bits of the mask, and of the pending
// signals, itself.
#pragma once

#include <array>
#include <csignal>

#include "runtime/syscalls/syscall.h"

namespace retread {

using SignalMask = std::uint64_t;

constexpr SignalMask mask_of(int signal) { return SignalMask{1} << static_cast<unsigned>(signal - 1); }

inline constexpr int trap_signal = SIGILL;
inline constexpr SignalMask trap_signals = mask_of(trap_signal) | mask_of(SIGSYS);
inline constexpr int cancel_signal = 32;  // glibc's, for pthread_cancel
// Blocking a fault would not hold it back, but kill the process.
inline constexpr SignalMask asynchronous_signals = ~(mask_of(SIGILL) | mask_of(SIGSEGV) | mask_of(SIGBUS) |
                                                     mask_of(SIGFPE) | mask_of(SIGTRAP) | mask_of(SIGSYS));

// As rt_sigaction takes it.
struct SignalAction {
  static constexpr Address default_action = 0;
  static constexpr Address ignore = 1;

  Address handler = default_action;
  std::uint64_t flags = 0;
  Address restorer = 0;
  SignalMask mask = 0;
};

using SignalActions = std::array<SignalAction, 65>;

void start_signals(Thread& main);

constexpr bool means_crash(int signal) {
  return (mask_of(signal) & asynchronous_signals) == 0 || signal == SIGABRT;
}
// Whether the runtime sees the signal even when the program leaves it its default action.
bool is_watched_when_fatal(int signal);
void set_action(Thread& thread, int signal, const SignalAction& action);
// Gives the kernel the actions that `thread.process` has.
void restore_actions(Thread& thread);
// For a process that has been running without the runtime, and for when it is to do so again.
void stand_in_for_handlers(Thread& thread);
void give_handlers_back();
// From here on, every signal's frame goes on the alternate stack.
void make_way_for_go();
// Puts the kernel's actions there. The runtime's handler must be none of them.
void read_actions(Thread& thread);

// These return the previous mask.
SignalMask set_real_mask(SignalMask mask);
SignalMask block_signals(SignalMask more);

// Takes the program's choice about those two from its mask. A pending one that this unblocks arrives at once.
void follow_trap_bit(Thread& thread, SignalMask program_mask);
// Sends a signal to the calling thread, as it came.
void send_to_self(const siginfo_t& info);

// For the child of a clone for which the kernel has reset every handler, the runtime's included.
void clear_handlers(Thread& thread);

long emulate_sigaction(Thread& thread, const Syscall& call);
long emulate_sigprocmask(Thread& thread, const Syscall& call);
long emulate_sigaltstack(Thread& thread, const Syscall& call);
long emulate_sigpending(Thread& thread, const Syscall& call);
long emulate_sigtimedwait(Thread& thread, const Syscall& call);
// For a call that waits under a mask of its own, unless `mask` is null.
long wait_under_mask(Thread& thread, const Syscall& call, const SignalMask* mask);

// While recording or replaying, a thread has a stack on which its overflow can be noted.
void open_spare_stack(Thread& thread);
void close_spare_stack(Thread& thread);
void use_spare_stack(const Thread& thread);

}  // namespace retread
