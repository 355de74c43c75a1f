#pragma once

#include <csignal>

#include "runtime/base/kernel.h"

namespace retread {

// Blocks every signal on this thread for as long as it lives.
class BlockedSignals {
 public:
  BlockedSignals() {
    const std::uint64_t all = UINT64_MAX;
    kernel::call(SYS_rt_sigprocmask, SIG_SETMASK, &all, &previous_, sizeof previous_);
  }
  BlockedSignals(const BlockedSignals&) = delete;
  BlockedSignals& operator=(const BlockedSignals&) = delete;
  ~BlockedSignals() { kernel::call(SYS_rt_sigprocmask, SIG_SETMASK, &previous_, nullptr, sizeof previous_); }

 private:
  std::uint64_t previous_ = 0;
};

}  // namespace retread
