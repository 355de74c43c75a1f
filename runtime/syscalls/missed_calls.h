// System calls that no probe has seen: `int $0x80`, and those in code that was made at run time or did not
// decode.
//
// Every call that the runtime knows of reaches the kernel from the runtime's own code. So the kernel is told
// to raise SIGSYS for a call from anywhere else, instead of making it (Syscall User Dispatch, Linux 5.11).
// Unlike a seccomp filter, that ends with the thread or its execve, after which the loader runs unprobed.
#pragma once

#include <sys/prctl.h>

#include "runtime/signals/delivery.h"
#include "runtime/ticking/ticks.h"

namespace retread {

// For the calling thread. A child does not inherit it.
void stop_missed_calls(volatile char& selector);

inline volatile char& call_selector_of(Thread& thread) {
  return ticks::active() ? ticks::ticker->call_selector : thread.call_selector;
}
inline void stop_missed_calls(Thread& thread) { stop_missed_calls(call_selector_of(thread)); }

// Lets code that the runtime calls, such as the vDSO's, go to the kernel.
class OwnCalls {
 public:
  OwnCalls() { set(SYSCALL_DISPATCH_FILTER_ALLOW); }
  OwnCalls(const OwnCalls&) = delete;
  OwnCalls& operator=(const OwnCalls&) = delete;
  ~OwnCalls() { set(SYSCALL_DISPATCH_FILTER_BLOCK); }

 private:
  static void set(char choice) {
    if (Thread* thread = current_thread) call_selector_of(*thread) = choice;
  }
};

// Returns false if that is not what the signal is about. Otherwise the call reaches the runtime once the
// handler returns. A 32-bit one makes the mode give up, and is made as it is if the program may go on.
bool take_missed_call(const siginfo_t& info, const SignalContext& interrupted);

}  // namespace retread
