// System calls in serial mode: which the scheduler stands in for, and which run without the token.
#pragma once

#include <vector>
#include "runtime/serial/scheduler.h"

namespace retread {

class SerialKernel {
 public:
  SerialKernel(Scheduler& scheduler, bool shares_futexes)
      : scheduler_(scheduler), shares_futexes_(shares_futexes) {}

  [[nodiscard]] bool shares_futexes() const { return shares_futexes_; }

  // The thread has the token before and after.
  long perform(Thread& thread, Syscall& call);

  // Wakes the thread's joiners, and passes the token on.
  Handoff exit(Thread& thread);

 private:
  long futex(Thread& thread, Syscall& call);
  long futex_wait(Thread& thread, const Syscall& call);
  long sleep(Thread& thread, Syscall& call);
  long perform_outside(Thread& thread, Syscall& call);
  void note_effects(const Syscall& call);

  Scheduler& scheduler_;
  std::vector<int> awaited_;  // the descriptors that threads outside are reading
  // Whether the kernel or another process may change a futex word and wake its waiters unseen.
  bool shares_futexes_;
};

}  // namespace retread
