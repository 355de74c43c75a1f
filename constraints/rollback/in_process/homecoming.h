// The end of a rehearsal: its threads wait at the cut, and wake up in the process that they came from.
#pragma once

#include "constraints/rollback/in_process/seat.h"

namespace retread {

class Homecoming {
 public:
  explicit Homecoming(Seats& seats) : seats_(seats) {}

  // At the start of a rehearsal that keeps so many events.
  void expect(std::uint64_t events);

  // The first thread to come returns true once all have. It then calls the two functions below, and the
  // others return after the second.
  bool arrive(Seat& seat);
  // Returns in the live process. Nothing may use the rehearsal's session from here on.
  static void await_transplant();
  void release();

 private:
  bool have_all_arrived(bool nudges);

  Seats& seats_;
  std::uint64_t events_ = 0;
  kernel::FutexWord arrivals_{};
  kernel::FutexWord is_home_{};
};

}  // namespace retread
