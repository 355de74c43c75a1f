#include "constraints/rollback/in_process/steering.h"

#include <algorithm>
#include <utility>

#include "constraints/rollback/in_process/rollback_part.h"
#include "runtime/syscalls/table.h"

namespace retread {
namespace {

constexpr std::int64_t millisecond = kernel::nanoseconds_per_millisecond;

}  // namespace

void Steering::begin(const RollbackPlan& plan) {
  waiting_.clear();
  unruly_.clear();
  holder_ = nullptr;
  failed_thread_wrote_ = false;
  plan_ = {plan.failed_thread, plan.too_early ? plan.attempt ^ 1U : plan.attempt,
           std::clamp(plan.lost_time, 50 * millisecond, 5000 * millisecond)};
  // All threads must have lined up before the first is picked.
  starts_ = kernel::now() + 5 * millisecond;
  ends_ = starts_ + 2000 * millisecond + 4 * plan_.lost_time;
  active_ = plan.failed_thread != ThreadId::none;
}

std::int64_t Steering::rank_of(const Thread* thread) const {
  const bool failed_first = plan_.attempt == 0 || plan_.attempt == 3;
  if (thread->id == plan_.failed_thread) return failed_first ? INT64_MIN : INT64_MAX;
  const std::int64_t number = number_of(thread->id);
  return plan_.attempt < 2 ? number : -number;
}

const Thread* Steering::best_waiting() const {
  const auto best =
      std::ranges::min_element(waiting_, {}, [this](const Thread* thread) { return rank_of(thread); });
  return best == waiting_.end() ? nullptr : *best;
}

void Steering::expect(const Thread& thread) {
  const std::lock_guard guard(lock_);
  waiting_.push_back(&thread);
}

void Steering::take(const Thread& thread) {
  // Also when no thread waits for its turn, since no checkpoint is taken before the end.
  if (kernel::now() >= ends_) return end();
  std::unique_lock guard(lock_);
  if (std::ranges::count(unruly_, thread.id) != 0) return;
  if (holder_ == &thread) {
    if (!may_preempt_ || waiting_.empty() || rank_of(best_waiting()) > rank_of(&thread)) return;
    holder_ = nullptr;
    ++changes_;
    kernel::futex_wake(changes_);
  }
  if (std::ranges::find(waiting_, &thread) == waiting_.end()) waiting_.push_back(&thread);
  for (std::int64_t now = kernel::now(); active(); now = kernel::now()) {
    if (now >= ends_) return end();
    if (now >= starts_ && best_waiting() == &thread && (holder_ == nullptr || now >= holder_overdue_)) {
      if (holder_ != nullptr) unruly_.push_back(holder_->id);
      may_preempt_ = plan_.attempt != 0 && holder_ == nullptr;
      holder_ = &thread;
      holder_overdue_ = now + 2 * plan_.lost_time;
      holder_has_slept_ = false;
      std::erase(waiting_, &thread);
      return;
    }
    const std::uint32_t seen = changes_;
    guard.unlock();
    kernel::futex_wait(changes_, seen, 2 * millisecond);
    guard.lock();
  }
}

void Steering::release(const Thread& thread) {
  const std::lock_guard guard(lock_);
  std::erase(waiting_, &thread);
  if (holder_ != &thread) return;
  holder_ = nullptr;
  ++changes_;
  kernel::futex_wake(changes_);
}

void Steering::note_sleep(const Thread& thread) {
  // The failure may have cut another thread's sleep short, so the time that was lost says nothing about it.
  const std::lock_guard guard(lock_);
  if (holder_ == &thread && !std::exchange(holder_has_slept_, true)) holder_overdue_ += 500 * millisecond;
}

void Steering::note_call(const Thread& thread, const Syscall& call) {
  const std::optional<WaitKind> wait = wait_kind_of(call);
  if (thread.id == plan_.failed_thread) {
    const SyscallInfo* info = find_syscall(call.number);
    failed_thread_wrote_ |= info != nullptr && info->handling == Handling::writes;
    if (wait == WaitKind::outside && failed_thread_wrote_) end();
  }
  if (wait == WaitKind::sleep && call.number != SYS_sched_yield) {
    note_sleep(thread);
  } else if (wait) {
    release(thread);
  }
}

}  // namespace retread
