#include "constraints/guards/in_process/stall.h"

#include <pthread.h>
#include <sys/uio.h>
#include <x86gprintrin.h>

#include "runtime/runtime.h"

namespace retread {
namespace {

constexpr std::int64_t longest_spin = 5'000;
// Near enough for any processor. A clock would take longer to read than most spins last.
constexpr std::uint64_t cycles_per_nanosecond = 3;
constexpr std::int64_t limits_for_a_preempted_holder = 10;
constexpr unsigned longest_cycle = 4;

// Through the kernel, because the mutex may be gone by now.
int owner_of(Address mutex) {
  int owner = 0;
  const iovec to{&owner, sizeof owner};
  const iovec from{&pointer_to<pthread_mutex_t>(mutex)->__data.__owner, sizeof owner};
  if (kernel::call(SYS_process_vm_readv, kernel::call(SYS_getpid), &to, 1, &from, 1, 0) != sizeof owner)
    return 0;
  return owner;
}

}  // namespace

void wake_sleepers(Slot& slot, bool any) {
  if (!any) return;
  ++slot.wakes;
  runtime.stalling->let_go(slot.wakes);
}

Stall::Stall(const Plan& plan, const Workers& workers, Worker& worker, Stay& stay)
    : plan_(plan),
      workers_(workers),
      worker_(worker),
      stay_(stay),
      slot_(*stay.slot),
      role_(plan[stay.region].role),
      guard_(plan.guards()[plan[stay.region].guard]),
      violation_{.region = stay.region, .thread = worker.id} {}

bool Stall::try_enter(Role role, Stay& stay, Slot::Hold own) {
  if (role == Role::first) return true;
  // An object that another has pushed out of the slot gets the benefit of the doubt.
  if (role == Role::second) return stay.slot->done.load(std::memory_order_acquire) != 0;
  if (own.amount == Slot::exclusive || (own.amount != 0 && role != Role::exclusive)) return true;
  if (role == Role::passes) return (stay.slot->word.load(std::memory_order_acquire) & Slot::exclusive) == 0;
  const std::optional<Slot::Hold> hold =
      stay.slot->try_take(role == Role::exclusive ? Slot::exclusive : 1, own);
  if (hold) stay.hold = *hold;
  return hold.has_value();
}

std::int64_t Stall::limit() const {
  const PlanHeader& header = plan_.header();
  if (header.enforcement != Enforcement::stall) return 0;
  // A holder that keeps outstaying the limit would otherwise bring the program to a halt.
  const std::int64_t limit = guard_.stall_limit >> std::min(guard_.failed_stalls.load(), 10U);
  return guard_.proven ? limit
                       : std::min(limit, header.affordable_stall[static_cast<int>(guard_.stake)].load());
}

Worker* Stall::find_holder() {
  return workers_.find([this](Worker& other) {
    const Stay* theirs = &other == &worker_ ? nullptr : other.holder_of(slot_);
    if (theirs == nullptr) return false;
    violation_.other_region = theirs->region;
    violation_.other_thread = other.id;
    return true;
  });
}

std::optional<Stake> Stall::way_back(Worker& from, unsigned depth) const {
  const Slot* slot = from.awaited_slot;
  const Address mutex = from.awaited_mutex;
  if (depth == longest_cycle || (slot == nullptr && mutex == 0)) return std::nullopt;
  const int owner = slot == nullptr ? owner_of(mutex) : 0;
  std::optional<Stake> lowest;
  workers_.find([&](Worker& next) {
    if (&next == &from || (slot != nullptr ? next.holder_of(*slot) == nullptr : next.kernel_id != owner))
      return false;
    lowest = &next == &worker_ ? Stake::misuse : way_back(next, depth + 1);
    return lowest.has_value();
  });
  return lowest && slot != nullptr ? std::min(*lowest, from.awaited_stake.load()) : lowest;
}

// Of the waiters in a cycle, one with the least at stake goes on.
bool Stall::should_give_way() const {
  if (role_ == Role::second) return guard_.common_slots == 0 && workers_.is_alone(worker_);
  const std::optional<Stake> lowest = way_back(worker_, 0);
  if (lowest && *lowest < worker_.awaited_stake) {
    workers_.find([&](Worker& other) {
      if (Slot* theirs = other.awaited_slot; theirs != nullptr && other.awaited_stake == *lowest)
        wake_sleepers(*theirs, theirs->stir());
      return false;
    });
  }
  return lowest == worker_.awaited_stake;
}

bool Stall::spin(Slot::Hold own) {
  const std::uint32_t in_the_way =
      role_ == Role::exclusive ? Slot::sharers | Slot::exclusive : Slot::exclusive;
  for (const std::uint64_t began = __rdtsc(); violation_.nanoseconds < longest_spin;) {
    __builtin_ia32_pause();
    violation_.nanoseconds = static_cast<std::int64_t>((__rdtsc() - began) / cycles_per_nanosecond);
    if ((slot_.word & in_the_way) <= own.amount && try_enter(role_, stay_, own)) return true;
  }
  return false;
}

// While a holder is ready but does not run, the processors have other work, and waiting for it costs little.
std::int64_t Stall::Turn::length(std::int64_t now) const {
  if (holder == nullptr || holder->has_slept) return now - began;
  const std::int64_t released = holder->processor_time_at_release;
  const bool is_over =
      released > processor_time && (holder->entries != entries || holder->holder_of(*slot) == nullptr);
  const std::int64_t computed = (is_over ? released : holder->processor_time()) - processor_time;
  return std::clamp(computed, (now - began) / limits_for_a_preempted_holder, now - began);
}

Stall::End Stall::sleep(Slot::Hold own, std::int64_t began, std::int64_t limit) {
  turn_ = {.began = began};
  std::uint32_t wakes_before = slot_.wakes;
  for (std::int64_t now = 0;;) {
    const std::uint32_t wakes = slot_.announce(role_ == Role::exclusive);
    if (try_enter(role_, stay_, own)) return End::entered;
    if (!guard_.on || plan_.header().enforcement != Enforcement::stall) return End::switched_off;
    if (should_give_way()) return End::in_cycle;

    now = now == 0 ? began : runtime.stalling->now();
    std::int64_t used = turn_.length(now);
    if (Worker* holder = find_holder();
        holder != nullptr && (holder != turn_.holder || holder->entries != turn_.entries)) {
      cost_ += std::exchange(used, 0);
      turn_ = {&slot_, holder, holder->entries, now, holder->processor_time()};
    } else if (holder == nullptr && guard_.common_slots != 0 && std::exchange(wakes_before, wakes) != wakes) {
      // Of a holder in another process, only the release shows.
      cost_ += std::exchange(used, 0);
      turn_ = {.began = now};
    }
    if (used >= limit) return End::timed_out;
    runtime.stalling->hold(*worker_.thread, slot_.wakes, wakes, std::max(limit - used, limit / 8));
  }
}

std::optional<Violation> Stall::run(Slot::Hold own) {
  const std::int64_t longest = limit();
  find_holder();
  End end = longest != 0 && !runtime.session->serial && spin(own) ? End::entered : End::timed_out;
  cost_ = violation_.nanoseconds;
  if (end != End::entered && longest != 0) {
    const std::int64_t began = runtime.stalling->now();
    worker_.awaited_stake = guard_.proven ? Stake::misuse : guard_.stake;
    worker_.awaited_slot = &slot_;
    end = sleep(own, began, longest);
    worker_.awaited_slot = nullptr;
    if (end != End::entered) wake_sleepers(slot_, slot_.stir());
    const std::int64_t now = runtime.stalling->now();
    violation_.nanoseconds += now - began;
    cost_ += turn_.length(now) + longest_spin;  // which is about what the futex has cost
  }
  guard_.stall_time += cost_;
  if (end == End::switched_off) return std::nullopt;
  if (end == End::entered) {
    if (guard_.failed_stalls != 0) guard_.failed_stalls = 0;
    return violation_;
  }
  violation_.outcome =
      plan_.header().enforcement == Enforcement::stall ? Outcome::unresolved : Outcome::observed;
  if (longest != 0) ++guard_.failed_stalls;
  // Whatever this thread has waited for in vain, the next one need not.
  if (role_ == Role::second) slot_.done = stay_.key + 1;
  if (end == End::timed_out && longest != 0) {
    wake_sleepers(slot_, slot_.revoke());
    try_enter(role_, stay_, {});
  }
  return violation_;
}

}  // namespace retread
