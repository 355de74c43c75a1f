#include "constraints/rollback/in_process/gathering.h"

#include <sys/stat.h>

#include "runtime/mode.h"

namespace retread {
namespace {

[[gnu::always_inline]] inline void leave_running(Seat& seat, Seat::State state) {
  for (std::uint32_t seen = Seat::running; !seat.state.compare_exchange_strong(seen, state);
       seen = Seat::running) {
    if (seen == Seat::signalled) seat.state.compare_exchange_strong(seen, Seat::running);
    // A signal that has been sent arrives by the end of any system call.
    kernel::call(SYS_sched_yield);
  }
}

[[gnu::always_inline]] inline void come_back(Seat& seat, Seat::State state) {
  for (std::uint32_t seen = state; !seat.state.compare_exchange_strong(seen, Seat::running); seen = state)
    kernel::futex_wait(seat.state, Seat::pinned);
}

// The last to reach a barrier has gone on, and one who would come to it again would wait in vain.
bool has_passed_barrier(const Seat& seat) {
  return seat.resume.sync != nullptr && seat.resume.sync->op == SyncOp::barrier_wait &&
         *seat.wait->pointer<volatile int>(0) != seat.wait->integer(2);
}

// This counts those that are on their way out too, and those that the runtime does not follow.
std::optional<std::size_t> count_kernel_threads() {
  struct stat folder {};
  // The program may have changed its root.
  if (kernel::call(SYS_stat, "/proc/self/task", &folder) != 0) return std::nullopt;
  return folder.st_nlink - 2;
}

}  // namespace

long Gathering::enter_kernel(Seat& seat, Syscall& call, Seat::State state) {
  leave_running(seat, state);
  const long result = perform(seat.thread, call);
  come_back(seat, state);
  return result;
}

void Gathering::park(Seat& seat) {
  leave_running(seat, Seat::resting);
  while (on_ != 0) kernel::futex_wait(on_, 1);
  come_back(seat, Seat::resting);
}

bool Gathering::begin() { return on_.exchange(1) == 0; }

bool Gathering::try_to_pin(const Seat& leader, bool nudges) {
  const std::lock_guard guard(seats_.lock);
  bool all_rest = true;
  for (Seat* seat : seats_.all) {
    if (seat == &leader || seat->state == Seat::resting) continue;
    all_rest = false;
    std::uint32_t seen = seat->state;
    const bool computes = (seen == Seat::running || seen == Seat::signalled) && seat->thread.kernel_id != 0;
    if (!nudges || !computes || !seat->state.compare_exchange_strong(seen, Seat::nudged)) continue;
    nudge(seat->thread);
    seat->state = Seat::signalled;
  }
  for (Seat* seat : seats_.all) {
    std::uint32_t seen = Seat::resting;
    if (all_rest && seat != &leader)
      all_rest = seat->state.compare_exchange_strong(seen, Seat::pinned) && !has_passed_barrier(*seat);
  }
  return all_rest && count_kernel_threads().value_or(seats_.all.size()) == seats_.all.size();
}

bool Gathering::pin_others(const Seat& leader, std::int64_t patience) {
  constexpr std::int64_t between_looks = 50'000;
  constexpr std::int64_t between_nudges = 500'000;
  const std::int64_t began = kernel::now();
  std::int64_t nudged = began;
  for (std::int64_t now = began; now - began < patience; now = kernel::now()) {
    const bool nudges = now - nudged >= between_nudges;
    if (nudges) nudged = now;
    if (try_to_pin(leader, nudges)) return true;
    // A thread that is on its way to rest may need something from one that is pinned.
    unpin();
    kernel::sleep_for(between_looks);
  }
  return false;
}

void Gathering::unpin() {
  const std::lock_guard guard(seats_.lock);
  for (Seat* seat : seats_.all) {
    if (std::uint32_t seen = Seat::pinned; seat->state.compare_exchange_strong(seen, Seat::resting))
      kernel::futex_wake(seat->state);
  }
}

void Gathering::end() {
  unpin();
  on_ = 0;
  kernel::futex_wake(on_);
}

}  // namespace retread
