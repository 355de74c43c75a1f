// The one account of what presumed guards cost, and the one rule for which of them goes.
//
// The account earns a share of the program's working time, and pays for probes and stalls. While it is
// overdrawn and the guards go on spending more than it earns, those go that cost most for what is at stake.
// The more is at stake, the further a guard may overdraw it. Nothing here reads a clock.
#pragma once

#include <chrono>
#include <span>
#include <vector>

#include "constraints/guards/plan.h"

namespace retread {

// `--max-overhead`.
struct Overhead {
  static constexpr double unlimited = 1e6;
  double percent = 5;
};

class Budget {
 public:
  using Time = std::chrono::nanoseconds;

  struct Expense {
    std::size_t guard;
    Stake stake;
    Time time;
  };

  explicit Budget(Overhead overhead) : share_(overhead.percent / 100 / 2) {}

  // `work` is how long the program has worked while the guards cost this. Returns those to drop.
  std::vector<std::size_t> settle(Time work, std::vector<Expense> expenses);

  // Before the start, from what a second of training would have cost. Returns the guards that are not worth
  // placing.
  [[nodiscard]] std::vector<std::size_t> foresee(std::vector<Expense> expenses) const;

  // A stall may overdraw the account by one limit more.
  [[nodiscard]] Time affordable_stall(Stake stake, Time limit) const;

 private:
  [[nodiscard]] Time earned_in(Time work) const;
  [[nodiscard]] Time overdraft(Stake stake) const;

  double share_;  // the other half is left for what retread costs without any guard
  Time balance_{};
};

}  // namespace retread
