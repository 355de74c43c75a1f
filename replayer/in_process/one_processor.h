// Keeps threads that run one at a time on one processor.
//
// The kernel would wake each on an idle one, which costs several times what the switch does. Now and then a
// thread is left to the kernel's choice and the others follow it, so that two replays do not stay on the
// same.
#pragma once

#include <sched.h>

#include "runtime/thread.h"

namespace retread {

class OneProcessor {
 public:
  static constexpr int unknown = -2;

  OneProcessor();
  // For a sleeping thread that is to run next. `bound_to` is what the last call has left for it.
  void fetch(const Thread& next, int& bound_to);

 private:
  cpu_set_t allowed_{};
  std::uint64_t last_choice_ = 0;  // in cycles
};

}  // namespace retread
