#include "constraints/guards/budget.h"

#include <algorithm>

namespace retread {
namespace {

using namespace std::chrono_literals;

// The account saves no more than it earns in this time.
constexpr Budget::Time longest_saving = 20s;

struct Terms {
  double worth;
  Budget::Time credit;  // as a working time, whose earnings it may spend in advance
};
constexpr std::array<Terms, stake_count> terms{{{1, 0s}, {4, 0s}, {16, 20s}, {64, 400s}}};

const Terms& terms_for(Stake stake) { return terms.at(static_cast<std::size_t>(stake)); }

// Drops the dearest of those that `may_go`, until the rest cost no more than `income`.
template <typename Predicate>
std::vector<std::size_t> cut_down(std::vector<Budget::Expense> expenses, Budget::Time income,
                                  Predicate may_go) {
  std::erase_if(expenses, [&](const Budget::Expense& one) { return !may_go(one.stake); });
  std::ranges::stable_sort(expenses, {}, [](const Budget::Expense& one) {
    return static_cast<double>(one.time.count()) / terms_for(one.stake).worth;
  });
  std::vector<std::size_t> dropped;
  for (const Budget::Expense& expense : expenses) {
    if (expense.time > income) dropped.push_back(expense.guard);
    if (expense.time <= income) income -= expense.time;
  }
  return dropped;
}

}  // namespace

Budget::Time Budget::earned_in(Time work) const {
  return std::chrono::duration_cast<Time>(std::chrono::duration<double, std::nano>(work) * share_);
}

Budget::Time Budget::overdraft(Stake stake) const { return earned_in(terms_for(stake).credit); }

std::vector<std::size_t> Budget::settle(Time work, std::vector<Expense> expenses) {
  // One long stall, which may have saved the program, is no reason to expect another.
  const Time before = balance_;
  balance_ += earned_in(work);
  for (const Expense& expense : expenses) balance_ -= expense.time;
  balance_ = std::min(balance_, earned_in(longest_saving));
  return cut_down(std::move(expenses), earned_in(work),
                  [&](Stake stake) { return std::max(before, balance_) < -overdraft(stake); });
}

std::vector<std::size_t> Budget::foresee(std::vector<Expense> expenses) const {
  // Training's rates are rough, so a guard against damage gets its chance.
  return cut_down(std::move(expenses), earned_in(1s), [this](Stake stake) { return overdraft(stake) == 0s; });
}

Budget::Time Budget::affordable_stall(Stake stake, Time limit) const {
  return std::clamp(balance_ + overdraft(stake) + limit, limit / 100, limit);
}

}  // namespace retread
