// Holds a thread back until its access is safe, or until waiting is no longer worth it.
//
// Three things keep a stall from hurting. Each wait has a limit, and ends at once when it cannot succeed. A
// wait that fails is not repeated, because its dependence is allowed from then on. And both failed and
// successful waits are paid from budgets, so that a file that fits the workload badly costs a bounded share
// of the time.
//
// Once the workload has outgrown the training, a stall that has no sign of a bug about it, such as a data
// race, a sleeping thread or an update that spans two critical sections, gets little.
#pragma once

#include "constraints/enforcement/budget.h"
#include "constraints/enforcement/tracker.h"

namespace retread {

// Ends the open LifeTx. Only its own thread may call this.
void commit(Worker& worker);

class Gate {
 public:
  Gate(const Plan& plan, Workers& workers, Ledger& ledger, Tracker& tracker)
      : plan_(plan), workers_(workers), ledger_(ledger), tracker_(tracker) {}

  // Returns with the access recorded, except where it takes a lock that another thread still holds.
  // `patient` is false for a locking call that must not wait for the lock itself.
  void pass(Worker& worker, const Attempt& attempt, bool patient = true);
  // How long a thread waits for a LifeTx before urging it to yield.
  [[nodiscard]] std::int64_t patience() const { return limit() / 16; }
  // The later accesses that a site looks ahead to.
  [[nodiscard]] std::span<const Ahead> ahead_of(SiteId site) const;

 private:
  struct Passage {
    Worker& worker;
    Attempt attempt;
    bool patient;
    std::optional<Obstacle> obstacle = std::nullopt;
    std::int64_t began = 0;
    std::int64_t order_began = 0;
  };

  [[nodiscard]] Attempt foreseen(const Attempt& attempt, const Ahead& ahead) const;
  std::optional<Obstacle> look_ahead(Worker& worker, const Attempt& attempt);
  std::optional<Obstacle> try_pass(Worker& worker, const Attempt& attempt);

  // Each leaves the next obstacle, if any, in the passage.
  void wait_for_holder(Passage& passage, const Obstacle& obstacle);
  void wait_for_order(Passage& passage, const Obstacle& obstacle);
  void give_up_on_holder(Passage& passage, const Obstacle& obstacle, std::int64_t waited, bool in_cycle);

  bool may_wait_for_work(const Worker& holder, bool races, std::int64_t& paid_until, std::int64_t now);
  bool reprieve(Worker& holder, SiteId claimant, std::int64_t& since) const;
  [[nodiscard]] bool is_routine(const Violation& violation) const;
  // Of a wait for order.
  bool deserves_little(SiteId site);
  [[nodiscard]] bool is_pointless(const Worker& worker, const Violation& violation) const;
  [[nodiscard]] bool has_data_race(SiteId site) const {
    return plan_.has(site, trait_racy) && !plan_.has(site, trait_atomic);
  }
  // Rolls back, or returns what `allow` does.
  bool give_up_on_order(const Worker& worker, const Obstacle& obstacle, std::int64_t waited,
                        bool seems_harmless);
  void count_avoided(const Worker& worker, const Violation& violation, bool like_a_bug, std::int64_t now);
  bool allow(const Worker& worker, Violation violation, std::int64_t waited, bool judged_later = false);
  void count_avoided_claim(const Worker& worker, const Violation& violation, std::int64_t company,
                           bool holder_slept, std::int64_t now);
  void charge(SiteId site, std::int64_t cost, std::int64_t now);
  [[nodiscard]] Budget small_budget() { return {small_debt_, limit() / 8}; }
  [[nodiscard]] bool only_observes() const { return plan_.header().enforcement == Enforcement::observe; }
  [[nodiscard]] std::int64_t limit() const { return plan_.header().stall_limit; }

  const Plan& plan_;
  Workers& workers_;
  Ledger& ledger_;
  Tracker& tracker_;
  // For waits on a LifeTx that shows no sign of a bug: neither a data race nor a sleep. A correct program has
  // many, spread over too many sites for their own budgets to tell. Once the workload has outgrown the
  // training, it is for those with a data race.
  std::atomic<std::int64_t> work_debt_{0};
  // For the same, and for orders of that kind, once the workload has outgrown the training.
  std::atomic<std::int64_t> small_debt_{0};
  // For failed waits. Those least likely to concern a bug have a budget of their own.
  std::atomic<std::int64_t> lifetx_debt_{0};
  std::atomic<std::int64_t> suspect_order_debt_{0};
  std::atomic<std::int64_t> other_order_debt_{0};
};

}  // namespace retread
