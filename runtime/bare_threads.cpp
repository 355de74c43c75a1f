#include "runtime/bare_threads.h"

#include <asm/hwcap2.h>
#include <asm/prctl.h>
#include <sys/auxv.h>

#include "runtime/runtime.h"
#include "runtime/ticking/ticks.h"

namespace retread::bare_threads {

const char* obstacle() {
  if ((getauxval(AT_HWCAP2) & HWCAP2_FSGSBASE) == 0) return ", which takes Linux 5.9 and FSGSBASE to follow";
  if (runtime.session->succession.takes_checkpoints) return ", which no checkpoint can hold";
  return runtime.is_attached ? ", which retread cannot follow once it is attached" : nullptr;
}

void give_anchor(Thread& thread) {
  if (thread.anchor == nullptr) thread.anchor = new Thread*(&thread);
  CurrentThread::are_fibers = ticks::active();
  CurrentThread::may_be_bare = true;
}

void take_anchor(const Thread& thread) {
  if (ticks::active()) {
    CurrentThread::anchor_of_fiber = thread.anchor;
  } else if (thread.anchor != nullptr ||
             (CurrentThread::may_be_bare && CurrentThread::bare_anchor() != nullptr)) {
    asm volatile("wrgsbase %0" : : "r"(thread.anchor) : "memory");
  }
}

bool sets_segment(const Syscall& call) {
  return call.number == SYS_arch_prctl && (call.integer(0) == ARCH_SET_FS || call.integer(0) == ARCH_SET_GS);
}

long set_segment(Thread& thread, const Syscall& call) {
  if (&thread != current_thread) return enter_kernel(thread, call);
  const bool sets_fs = call.integer(0) == ARCH_SET_FS;
  const char* reason = sets_fs                    ? obstacle()
                       : thread.anchor != nullptr ? ", in a thread without libc"
                       : ticks::active()          ? ", which going backwards needs for itself"
                                                  : nullptr;
  if (reason != nullptr) {
    runtime.lifecycle->give_up(thread, Text() << "the program set " << (sets_fs ? "%fs" : "%gs") << reason);
  } else if (sets_fs) {
    give_anchor(thread);
    take_anchor(thread);
  }
  const long result = enter_kernel(thread, call);
  if (sets_fs && result == 0 && thread.fiber != nullptr) thread.fiber->thread_pointer = call.size(1);
  return result;
}

}  // namespace retread::bare_threads
