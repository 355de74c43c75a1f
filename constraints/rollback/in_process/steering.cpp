#include "constraints/rollback/in_process/steering.h"

#include <algorithm>
#include <utility>

#include "runtime/runtime.h"
#include "runtime/syscalls/table.h"

namespace retread {
namespace {

constexpr std::int64_t millisecond = kernel::nanoseconds_per_millisecond;
// A holder that is overdue and has no event for this long may be spinning, so the next goes ahead without it.
constexpr std::int64_t grace = 20 * millisecond;

}  // namespace

void Steering::begin(const RollbackPlan& plan, const Berth& berth) {
  waiting_.clear();
  sent_back_.clear();
  holder_ = nullptr;
  unresting_ = 0;
  failed_thread_wrote_ = false;
  berth_ = &berth;
  plan_ = plan;
  plan_.attempt ^= plan.too_early ? 1U : 0U;
  plan_.lost_time = std::clamp(plan.lost_time, 50 * millisecond, 5000 * millisecond);
  // All threads must have lined up before the first is picked.
  starts_ = kernel::now() + 5 * millisecond;
  ends_ = starts_ + 2000 * millisecond + 4 * plan_.lost_time;
  active_ = plan.failed_thread != ThreadId::none;
}

bool Steering::is_over(std::int64_t now) const {
  return now >= ends_ && (!berth_->awaits_guard || runtime.session->abandoned);
}

void Steering::send_back(const Thread& thread) {
  std::erase(sent_back_, thread.id);
  sent_back_.push_back(thread.id);
}

std::int64_t Steering::rank_of(const Thread* thread) const {
  constexpr std::int64_t last = INT64_MAX / 2;
  if (const auto place = std::ranges::find(sent_back_, thread->id); place != sent_back_.end())
    return last + 1 + (place - sent_back_.begin());
  const bool failed_first = plan_.attempt == 0 || plan_.attempt == 3;
  if (thread->id == plan_.failed_thread) return failed_first ? INT64_MIN : last;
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

bool Steering::take(const Thread& thread, const Checkpointer* checkpointer) {
  const std::int64_t now = kernel::now();
  if (is_over(now)) end();
  if (!active()) return true;
  {
    const std::lock_guard guard(lock_);
    if (holder_ == &thread) {
      if (now >= holder_overdue_) send_back(thread);
      const bool may_yield = may_preempt_ || now >= holder_overdue_;
      if (!may_yield || waiting_.empty() || rank_of(best_waiting()) > rank_of(&thread)) return true;
      holder_ = nullptr;
      ++changes_;
      kernel::futex_wake(changes_);
    }
    if (std::ranges::find(waiting_, &thread) == waiting_.end()) waiting_.push_back(&thread);
  }
  unresting_ += checkpointer == nullptr ? 1 : 0;
  const bool has_turn = await_turn(thread, checkpointer);
  unresting_ -= checkpointer == nullptr ? 1 : 0;
  return has_turn;
}

bool Steering::await_turn(const Thread& thread, const Checkpointer* checkpointer) {
  std::unique_lock guard(lock_);
  for (std::int64_t now = kernel::now(); active(); now = kernel::now()) {
    if (is_over(now)) end();
    if (checkpointer != nullptr && checkpointer->gathers()) return false;
    if (now >= starts_ && best_waiting() == &thread &&
        (holder_ == nullptr || now >= holder_overdue_ + grace)) {
      if (holder_ != nullptr) send_back(*holder_);
      may_preempt_ = plan_.attempt != 0 && holder_ == nullptr && sent_back_.empty();
      holder_ = &thread;
      holder_overdue_ = now + 2 * plan_.lost_time;
      holder_has_slept_ = false;
      std::erase(waiting_, &thread);
      break;
    }
    const std::uint32_t seen = changes_;
    guard.unlock();
    kernel::futex_wait(changes_, seen, 2 * millisecond);
    guard.lock();
  }
  return true;
}

void Steering::release(const Thread& thread) {
  const std::lock_guard guard(lock_);
  std::erase(waiting_, &thread);
  if (holder_ != &thread) return;
  // Once the failure has been passed, no client must starve.
  if (failed_thread_wrote_ && berth_->awaits_guard) send_back(thread);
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
    if (wait == WaitKind::outside && failed_thread_wrote_ && !berth_->awaits_guard) end();
  }
  if (wait == WaitKind::sleep && call.number != SYS_sched_yield) {
    note_sleep(thread);
  } else if (wait) {
    release(thread);
  }
}

}  // namespace retread
