// What the serial scheduler asks of whoever chooses the schedule.
#pragma once

#include <span>

#include "runtime/thread.h"

namespace retread {

class Strategy {
 public:
  // The index of the thread to run next. They come in the order in which they became ready; a thread that has
  // just been preempted is not among them.
  virtual std::size_t pick(std::span<Thread* const> ready) = 0;
  // How many steps the thread may take before it is preempted. At least 1.
  virtual std::int64_t slice(Thread& thread) = 0;
  virtual bool switches_at(Thread& thread, const SyncCall& call) = 0;
  // Whether a thread that has just made another lets someone else go first.
  virtual bool switches_after_creating(Thread& thread) = 0;
  // Whether the clock should jump to the end of the earliest sleep although some thread could run.
  virtual bool wakes_sleeper() = 0;

 protected:
  ~Strategy() = default;
};

}  // namespace retread
