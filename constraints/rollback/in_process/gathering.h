// Brings all threads of a process to rest at once, so that it can be copied.
//
// A thread that is in the kernel is at rest already, and is not disturbed: it has left a ResumePoint, and is
// only kept from coming back. So no system call ends early for the sake of a checkpoint. The others park at
// their next event, and one that computes is nudged by a signal.
#pragma once

#include "constraints/rollback/in_process/seat.h"

namespace retread {

class Gathering {
 public:
  explicit Gathering(Seats& seats) : seats_(seats) {}

  [[nodiscard]] bool is_on() const { return on_.load(std::memory_order_relaxed) != 0; }

  // Makes the call, resting meanwhile if `state` says so.
  static long enter_kernel(Seat& seat, Syscall& call, Seat::State state);
  // Rests until the gathering is over.
  void park(Seat& seat);

  // False if another thread leads one already.
  bool begin();
  // Pins all the other threads. False if they do not all come to rest within `patience` nanoseconds.
  bool pin_others(const Seat& leader, std::int64_t patience);
  void end();
  // For a copy of the process.
  void forget() { on_ = 0; }

 private:
  bool try_to_pin(const Seat& leader, bool nudges);
  void unpin();

  Seats& seats_;
  kernel::FutexWord on_{};
};

}  // namespace retread
