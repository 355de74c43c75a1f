// What the enforcer has decided since the program started: the dependences that it has come to allow, the
// sites that it has switched off, and how often each violation occurred. It takes no locks.
#pragma once

#include <array>
#include <atomic>
#include <vector>

#include "constraints/enforcement/worker.h"
#include "constraints/plan.h"
#include "runtime/base/mailbox.h"

namespace retread {

struct SiteState {
  std::atomic<bool> off{false};
  std::atomic<bool> hot{false};  // it is off for running too often, so it does not even end a LifeTx
  // Its claims have cost too much, and hold up only an access that shows some sign of a bug.
  std::atomic<bool> waived{false};
  std::atomic<std::uint32_t> plain_stalls{0};
  std::atomic<bool> has_run{false};
  std::atomic<bool> ends_lifetx{false};  // a LifeTx once lingered after it for longer than the stall limit
  std::atomic<bool> useful{false};       // it took part in an avoided violation that looked like a bug
  std::atomic<std::uint32_t> recent_executions{0};
  std::atomic<std::uint32_t> hot_windows{0};
  std::atomic<std::int64_t> debt_until{0};  // see Budget
};

class Ledger {
 public:
  static constexpr std::uint32_t most_sites = 1U << 20U;

  // Sends the stack of the calling thread.
  using StackSender = void (*)(const Worker&, Mailbox&);

  Ledger(const Plan& plan, Mailbox& mailbox, StackSender send_stack)
      : plan_(plan), mailbox_(mailbox), send_stack_(send_stack), sites_(plan.header().sites) {}

  SiteState& operator[](SiteId site) { return sites_[number_of(site)]; }
  [[nodiscard]] bool protecting() const {
    return protecting_.load(std::memory_order_relaxed) && plan_.header().enforcement != Enforcement::off;
  }
  [[nodiscard]] bool has_failed() const { return !protecting_.load(std::memory_order_relaxed); }

  // A bug shows as a few distinct violations. Many mean that the workload has outgrown the training.
  [[nodiscard]] bool has_outgrown_training() const {
    return distinct_violations_.load(std::memory_order_relaxed) > plan_.header().violations_of_a_bug;
  }

  // Does not return if the process is rolled back. It is told whether the thread is ahead of another's
  // access.
  using RollbackOffer = void (*)(bool too_early);
  void offer_rollbacks_to(RollbackOffer offer) { offer_ = offer; }
  [[nodiscard]] bool rolls_back() const {
    return offer_ != nullptr && plan_.header().enforcement == Enforcement::stall;
  }
  // For a violation that no stall has avoided.
  void offer_rollback(const Worker& worker, Violation violation, bool too_early);

  bool allows(const Violation& violation);
  // Reports the violation, and lets it pass from now on. False if another thread has just done so.
  bool allow(const Worker& worker, const Violation& violation);
  // Counts a violation that a stall avoided. The 1st, 2nd, 4th, 8th... are reported at once, and so are long
  // stalls and the first in a second.
  void avoided(const Worker& worker, const Violation& violation, std::int64_t now);
  // Reports a violation that stays forbidden although this stall did not avoid it.
  void missed(const Worker& worker, const Violation& violation);
  // For a new plan.
  void forbid_all_again();
  void report_counts();
  // For the child of a fork, whose parent will report them.
  void forget_counts();

  void switch_off(SiteId site, ViolationKind reason);
  void waive(SiteId site);
  void stop_protecting();

 private:
  struct Entry {
    std::atomic<std::uint64_t> key{0};
    std::atomic<bool> allowed{false};
    std::atomic<bool> has_stack{false};
    std::atomic<std::int64_t> reported_at{0};
    std::atomic<std::uint64_t> total{0};
    std::atomic<std::uint64_t> unreported{0};
    std::atomic<std::int64_t> unreported_time{0};
    std::atomic<ThreadId> thread{ThreadId::none};
    std::atomic<ThreadId> other_thread{ThreadId::none};
  };

  Entry* find(const Violation& violation, bool create);
  void report_count(Entry& entry);
  void send_stack_once(Entry& entry, const Worker& worker);
  // Never blocks: a full mailbox drops the message.
  void post(const Violation& violation);

  const Plan& plan_;
  Mailbox& mailbox_;
  StackSender send_stack_;
  RollbackOffer offer_ = nullptr;
  std::atomic<bool> protecting_{true};
  std::vector<SiteState> sites_;
  std::atomic<std::uint32_t> entries_used_{0};
  std::atomic<std::uint32_t> distinct_violations_{0};  // that first occurred under the current plan
  std::array<Entry, 8192> entries_;
};

}  // namespace retread
