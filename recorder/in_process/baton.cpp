#include "recorder/in_process/baton.h"

#include <cerrno>
#include <utility>

namespace retread::baton {
namespace {

constexpr std::int64_t fair_wait = kernel::nanoseconds_per_millisecond;
constexpr std::int64_t longest_hold = 200 * kernel::nanoseconds_per_millisecond;

// The baton's state while this process holds it, and otherwise zero.
constinit std::uint32_t held_as = 0;

Sharing& state() { return recorder_part(*runtime.session).sharing; }

bool is_in_use() { return state().baton.is_in_use || (runtime.session->serial && state().has_been_seen); }

bool is_held(std::uint32_t seen) { return seen % 2 != 0; }

// Most holders are about to make a system call.
std::uint32_t spin_while_held(const Baton& baton) {
  constexpr int most_spins = 400;
  for (int spins = 0; spins < most_spins && is_held(baton.state.load(std::memory_order_relaxed)); ++spins)
    __builtin_ia32_pause();
  return baton.state;
}

}  // namespace

void note_fence() {
  if (is_in_use() || !state().has_been_seen || state().baton.is_in_use.exchange(true)) return;
  report(MessageKind::warning, Text() << "processes of this program synchronise by plain accesses to shared "
                                         "memory, so they take turns outside system calls");
}

void take_slowly(LogWriter& writer) {
  Baton& baton = state().baton;
  if (!is_in_use() || (held_as != 0 && held_as == baton.state)) return;
  std::int64_t first_sleep = 0;
  std::int64_t unchanged_for = 0;
  for (;;) {
    std::uint32_t seen = spin_while_held(baton);
    const bool has_slept = first_sleep != 0;
    if (is_held(seen) ? unchanged_for >= longest_hold : has_slept || !baton.is_overdue) {
      held_as = seen + (is_held(seen) ? 2 : 1);
      if (baton.state.compare_exchange_strong(seen, held_as)) break;
      unchanged_for = 0;
      continue;
    }
    const std::int64_t now = kernel::now();
    if (!has_slept) first_sleep = now;
    if (now - first_sleep >= fair_wait) baton.is_overdue = true;
    ++baton.sleepers;
    const long woken_by = kernel::futex_wait(baton.state, seen, fair_wait, kernel::Sharing::processes);
    --baton.sleepers;
    unchanged_for = woken_by == -ETIMEDOUT && baton.state == seen ? unchanged_for + fair_wait : 0;
  }
  if (first_sleep != 0) baton.is_overdue = false;
  writer.follow(__rdtsc());
}

void release() {
  Baton& baton = state().baton;
  std::uint32_t own = std::exchange(held_as, 0);
  if (own != 0 && baton.state.compare_exchange_strong(own, own + 1) && baton.sleepers != 0)
    kernel::futex_wake(baton.state, 1, kernel::Sharing::processes);
}

bool is_due_slowly(bool spins) {
  const Baton& baton = state().baton;
  return is_in_use() &&
         (held_as == 0 || held_as != baton.state || baton.is_overdue || (spins && baton.sleepers != 0));
}

void pass(LogWriter& writer) {
  if (held_as != 0) state().baton.is_overdue = true;
  release();
  take_slowly(writer);
}

}  // namespace retread::baton
