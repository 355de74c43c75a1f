// What the serial scheduler asks of whoever chooses the schedule.
#pragma once

#include <span>

#include "runtime/thread.h"

namespace retread {

struct Syscall;

// A thread that could run next.
struct Contender {
  enum class State : std::uint8_t {
    running,  // it is at the end of its slice, and may go on
    ready,
    asleep,  // choosing it moves the clock to the end of its sleep
  };
  Thread* thread;
  State state;
};

// Makes every choice with all its options in view, where a plain Strategy answers one question at a time.
class Director {
 public:
  // Returns an index. The candidates come in the order of their states: the ready ones as they became ready,
  // the sleepers as they are due. The first is never asleep.
  virtual std::size_t direct(std::span<const Contender> candidates) = 0;
  // Asked before `direct` while some thread waits for the outside world: whether to give that a moment.
  virtual bool awaits_outside(std::span<const Contender> candidates) = 0;
  // Told the virtual time since the process began, it returns how far that went in an undirected run.
  virtual std::int64_t usual_length(std::int64_t elapsed) = 0;
  // The thread keeps finding the same value, so its slice is about to end.
  virtual void spins(Thread& thread) = 0;
  // Nothing was left to do, and then something came from outside.
  virtual void woken_from_outside() = 0;

 protected:
  ~Director() = default;
};

class Strategy {
 public:
  // The index of the thread to run next. They come in the order in which they became ready; a thread that has
  // just been preempted is not among them.
  virtual std::size_t pick(std::span<Thread* const> ready) = 0;
  // How many steps the thread may take before it is preempted. At least 1.
  virtual std::int64_t slice(Thread& thread) = 0;
  virtual bool switches_at(Thread& thread, const SyncCall& call) = 0;
  virtual bool switches_before(Thread& /*thread*/, const Syscall& /*call*/) { return false; }
  // Whether a thread that has just made another lets someone else go first.
  virtual bool switches_after_creating(Thread& thread) = 0;
  // Whether the clock should jump to the end of the earliest sleep although some thread could run.
  virtual bool wakes_sleeper() = 0;
  // If there is one, it is asked in place of `pick` and `wakes_sleeper`.
  virtual Director* director() { return nullptr; }

 protected:
  ~Strategy() = default;
};

}  // namespace retread
