#include "constraints/guards/budget.h"

#include <algorithm>
#include <cmath>

namespace retread {
namespace {

using namespace std::chrono_literals;

// In this much working time, all that the account holds fades to 1/e.
constexpr Budget::Time account_memory = 20s;

struct Terms {
  double worth;
  Budget::Time credit;  // as a working time, whose earnings it may spend in advance
};
constexpr std::array<Terms, stake_count> terms{{{1, 0s}, {4, 1s}, {16, 20s}, {64, 400s}}};

std::size_t index_of(Stake stake) { return static_cast<std::size_t>(stake); }

}  // namespace

Budget::Budget(Overhead overhead) : share_(overhead.percent / 100 / 2) {
  std::ranges::transform(terms, credits_.begin(), [this](const Terms& one) { return one.credit * share_; });
}

std::vector<std::size_t> Budget::unpaid(std::vector<Expense> expenses, Time earned, Credits credits) {
  std::ranges::stable_sort(expenses, {},
                           [](const Expense& one) { return one.time / terms.at(index_of(one.stake)).worth; });
  std::vector<std::size_t> guards;
  for (const auto& [guard, stake, time] : expenses) {
    Time& credit = credits.at(index_of(stake));
    if (time > credit + earned) {
      guards.push_back(guard);
      continue;
    }
    earned -= std::max(time - credit, Time());
    credit = std::max(credit - time, Time());
  }
  return guards;
}

std::vector<std::size_t> Budget::settle(Time work, std::span<const Expense> expenses) {
  const double fading = std::exp(-work / account_memory);
  earned_ = earned_ * fading + account_memory * share_ * (1 - fading);
  for (Time& credit : credits_) credit *= fading;
  for (auto& [guard, entry] : entries_) {
    entry.spent *= fading;
    entry.dearest *= fading;
  }
  for (const auto& [guard, stake, time] : expenses) {
    Entry& entry = entries_.try_emplace(guard, Entry{stake}).first->second;
    entry.spent += time;
    entry.dearest = std::max(entry.dearest, time);
  }
  std::vector<Expense> due;
  for (const auto& [guard, entry] : entries_) {
    // One long stall, which may have saved the program, is no reason to expect another.
    if (!entry.is_dropped) due.push_back({guard, entry.stake, entry.spent - entry.dearest});
  }
  std::vector<std::size_t> dropped = unpaid(std::move(due), earned_, credits_);
  for (const std::size_t guard : dropped) entries_.at(guard).is_dropped = true;
  return dropped;
}

std::vector<std::size_t> Budget::foresee(std::vector<Expense> expenses) const {
  return unpaid(std::move(expenses), Time(1s) * share_, {});
}

Budget::Time Budget::affordable_stall(Stake stake, Time limit) const {
  Time left = earned_ + credits_.at(index_of(stake));
  for (const auto& [guard, entry] : entries_) left -= entry.stake >= stake ? entry.spent : Time();
  return std::clamp(left + limit, limit / 100, limit);
}

}  // namespace retread
