// The one account of what presumed guards cost, and the one rule for which of them goes.
//
// The account earns a share of the program's working time, and pays for probes and stalls. Both sides fade,
// so it speaks of the last 20 seconds or so. Guards are paid for in the order of what they cost for their
// stake, and one that nothing is left for goes. A cheap guard thus outlives every dear one, whatever happens
// in a single moment. Each stake also starts with a credit of its own. Nothing here reads a clock.
#pragma once

#include <chrono>
#include <map>
#include <span>
#include <vector>

#include "constraints/guards/in_process/plan.h"

namespace retread {

// `--max-overhead`.
struct Overhead {
  static constexpr double unlimited = 1e6;
  double percent = 5;
};

class Budget {
 public:
  using Time = std::chrono::duration<double, std::nano>;

  struct Expense {
    std::size_t guard;
    Stake stake;
    Time time;
  };

  explicit Budget(Overhead overhead);

  // `work` is how long the program has worked while the guards cost this. Returns those to drop.
  std::vector<std::size_t> settle(Time work, std::span<const Expense> expenses);

  // Before the start, from what they would cost in a second of work. Returns those not worth placing.
  [[nodiscard]] std::vector<std::size_t> foresee(std::vector<Expense> expenses) const;

  // A stall may overdraw the account by one limit more.
  [[nodiscard]] Time affordable_stall(Stake stake, Time limit) const;

 private:
  using Credits = std::array<Time, stake_count>;

  struct Entry {
    Stake stake;
    Time spent{};
    Time dearest{};  // of the times that it has been settled
    bool is_dropped = false;
  };

  static std::vector<std::size_t> unpaid(std::vector<Expense> expenses, Time earned, Credits credits);

  double share_;  // the other half is left for what retread costs without any guard
  Time earned_{};
  Credits credits_{};
  std::map<std::size_t, Entry> entries_;  // by guard
};

}  // namespace retread
