#include "constraints/rollback/in_process/homecoming.h"

#include "constraints/rollback/in_process/rollback_part.h"
#include "runtime/runtime.h"

namespace retread {

void Homecoming::expect(std::uint64_t events) {
  events_ = events;
  arrivals_ = is_home_ = 0;
  for (Seat* seat : seats_.all) seat->has_arrived = false;
}

bool Homecoming::have_all_arrived(bool nudges) {
  const std::lock_guard guard(seats_.lock);
  bool all = true;
  for (const Seat* seat : seats_.all) {
    all = all && seat->has_arrived;
    if (nudges && !seat->has_arrived && seat->thread.kernel_id != 0) nudge(seat->thread);
  }
  return all;
}

bool Homecoming::arrive(Seat& seat) {
  {
    const std::lock_guard guard(seats_.lock);
    seat.has_arrived = true;
  }
  if (arrivals_++ != 0) {
    kernel::futex_wake(arrivals_);
    while (is_home_ == 0) kernel::futex_wait(is_home_, 0);
    return false;
  }
  // A thread that runs on after its last event may have no other for a long time.
  constexpr int looks_before_nudging = 10;
  for (int late_looks = 0;;) {
    const std::uint32_t seen = arrivals_;
    late_looks += replay_part(*runtime.session).replay_progress >= events_ ? 1 : 0;
    if (late_looks != 0 && have_all_arrived(late_looks > looks_before_nudging)) return true;
    kernel::futex_wait(arrivals_, seen, 2 * kernel::nanoseconds_per_millisecond);
  }
}

void Homecoming::await_transplant() {
  const long rehearsal = kernel::call(SYS_getpid);
  rollback_part(*runtime.session).has_arrived = true;
  while (kernel::call(SYS_getpid) == rehearsal) kernel::sleep_for(kernel::nanoseconds_per_second);
}

void Homecoming::release() {
  is_home_ = 1;
  kernel::futex_wake(is_home_);
}

}  // namespace retread
