#include "constraints/learning/trials.h"

namespace retread {
namespace {

using namespace std::chrono_literals;

// A window that opens once fails in the first few rounds or never. One that opens all the time may need the
// right objects and the right values to meet, so it gets as many rounds as are cheap.
constexpr std::uint64_t fewest_rounds = 5;
constexpr std::uint64_t most_rounds = 24;
constexpr std::size_t stays_of_a_busy_guard = 16;
constexpr std::chrono::milliseconds time_for_a_group = 2s;
// Each guard has trials of its own while that is cheap. Otherwise they share, and get fewer pauses each.
constexpr std::chrono::milliseconds time_for_a_round = 5s;
constexpr std::size_t most_groups = 32;

}  // namespace

Trials::Trials(Subject& subject, const Guards& known, Witness witness)
    : subject_(subject), witness_(std::move(witness)) {
  for (const auto& [guard, facts] : known) {
    if (facts.standing == Standing::presumed) continue;
    settled_[guard] = facts;
  }
}

void Trials::recall(std::span<Candidate> candidates) {
  for (Candidate& candidate : candidates) {
    const auto known = settled_.find(candidate.guard);
    if (known != settled_.end()) {
      candidate.facts.merge(known->second);
      continue;
    }
    // More runs have shown more of a proven guard's windows.
    const auto is_part = [&](const auto& entry) {
      const auto& [guard, facts] = entry;
      return facts.standing == Standing::proven && guard.origin == candidate.guard.origin &&
             !facts.windows.empty() && std::ranges::includes(candidate.windows, facts.windows);
    };
    const auto part = std::ranges::find_if(settled_, is_part);
    if (part == settled_.end()) continue;
    candidate.facts.merge(part->second);
    std::erase_if(settled_, is_part);
    settled_[candidate.guard] = candidate.facts;
  }
}

std::vector<PlacedGuard> Trials::in_force() const {
  std::vector<PlacedGuard> guards;
  for (const auto& [guard, facts] : settled_) {
    if (facts.standing == Standing::proven) guards.push_back({guard, facts});
  }
  return guards;
}

std::chrono::milliseconds Trials::run_time() const {
  return std::max(subject_.shortest_pass().value_or(1ms), 1ms);
}

bool Trials::is_over() const {
  return proven_count_ >= goal_ || std::chrono::steady_clock::now() >= deadline_;
}

std::optional<Subject::Result> Trials::attempt(const Group& forced, const Group& enforced) {
  std::vector<PlacedGuard> guards = in_force();
  std::map<std::size_t, const Candidate*> indices;
  for (Candidate& candidate : candidates_) {
    const bool is_forced = std::ranges::count(forced, &candidate) != 0;
    // What stays guarded anyway must not fail in the trial of a lesser guard, which would get the credit.
    const bool outranks = candidate.facts.stake >= Stake::damage &&
                          candidate.facts.stake > forced.front()->facts.stake &&
                          candidate.facts.is_wanted() && !candidate.is_dear && goal_ == SIZE_MAX;
    const bool is_enforced = outranks || std::ranges::count(enforced, &candidate) != 0;
    if (candidate.facts.standing == Standing::proven || (!is_forced && !is_enforced)) continue;
    if (is_forced) indices[guards.size()] = &candidate;
    guards.push_back({candidate.guard, candidate.facts, is_enforced ? Fate::in_force : Fate::unwanted,
                      is_forced, candidate.pauses});
  }
  const bool is_busy = std::ranges::any_of(
      forced, [](const Candidate* one) { return one->most_stays >= stays_of_a_busy_guard; });
  const std::uint64_t rounds = is_busy ? most_rounds : fewest_rounds;
  const auto enough = std::chrono::steady_clock::now() + time_for_a_group;
  // The round that has last failed goes first, so that a guard which does not help costs one run.
  for (std::uint64_t count = 0;
       count < fewest_rounds || (count < rounds && std::chrono::steady_clock::now() < enough); ++count) {
    const std::uint64_t round = count == 0 ? first_round_ : count - (count <= first_round_ ? 1 : 0);
    ++run_count_;
    Subject::Result result =
        subject_.run({subject_.schedule(round, round == 0 ? 0 : 4), guards, round, nullptr, {}, probes_});
    for (const auto& [index, candidate] : indices) intrusions_[candidate] += result.intrusions[index];
    if (result.passed()) continue;
    first_round_ = round;
    return result;
  }
  return std::nullopt;
}

void Trials::accept(std::span<Candidate* const> cure, const Subject::Result& failure) {
  for (Candidate* candidate : cure) candidate->facts.standing = Standing::proven;
  witness_(cure, failure);
  for (const Candidate* candidate : cure) settled_[candidate->guard] = candidate->facts;
  ++proven_count_;
}

void Trials::try_group(const Group& group) {
  if (is_over()) return;
  for (const Candidate* candidate : group) intrusions_[candidate] = 0;
  const std::optional<Subject::Result> failure = attempt(group, {});
  if (failure && group.size() > 1) {
    const auto middle = group.begin() + std::ssize(group) / 2;
    try_group({group.begin(), middle});
    return try_group({middle, group.end()});
  }
  for (Candidate* candidate : group) {
    tried_.insert(candidate->guard);
    if (failure) candidate->facts.standing = Standing::presumed;
    if (!failure && intrusions_[candidate] != 0) candidate->facts.standing = Standing::tested;
    if (candidate->facts.standing == Standing::tested) settled_[candidate->guard] = candidate->facts;
  }
  if (!failure) return;
  if (intrusions_[group.front()] != 0 && !attempt(group, group)) return accept(group, *failure);
  failing_.push_back(group.front());
}

void Trials::try_together() {
  for (Candidate* forced : std::exchange(failing_, {})) {
    if (is_over() || forced->facts.standing == Standing::proven) continue;
    std::optional<Subject::Result> failure = attempt({forced}, {});
    if (!failure) continue;
    Group cure;
    for (Candidate& candidate : candidates_) {
      if (candidate.facts.standing < Standing::proven && !candidate.is_dear &&
          !candidate.guard.between_processes)
        cure.push_back(&candidate);
    }
    if (attempt({forced}, cure)) {
      unexplained_ = std::move(failure);
      return;
    }
    // Leaves out ever smaller runs of guards, those with the least at stake first.
    for (std::size_t size = std::bit_floor(cure.size()); size != 0 && !is_over(); size /= 2) {
      for (std::size_t end = cure.size(); end >= size && cure.size() > size && !is_over(); end -= size) {
        Group fewer = cure;
        fewer.erase(fewer.begin() + static_cast<std::ptrdiff_t>(end - size),
                    fewer.begin() + static_cast<std::ptrdiff_t>(end));
        if (!attempt({forced}, fewer)) cure = std::move(fewer);
      }
    }
    is_over() ? void(unexplained_ = std::move(failure)) : accept(cure, *failure);
  }
}

void Trials::settle(std::span<Candidate> candidates, std::vector<Candidate*> chosen,
                    std::chrono::steady_clock::time_point deadline, std::size_t enough) {
  candidates_ = candidates;
  deadline_ = deadline;
  // The program is rewritten once for all of them.
  std::vector<PlacedGuard> all = in_force();
  for (const Candidate& one : candidates) {
    if (!one.is_dear) all.push_back({one.guard, one.facts, Fate::in_force, true, one.pauses});
  }
  probes_ = Layout(all).probes();
  goal_ = enough == SIZE_MAX ? enough : proven_count_ + enough;
  std::erase_if(chosen, [this](const Candidate* one) {
    // A trial schedules the threads of each process apart.
    const bool can_be_forced =
        (one->guard.is_order() || !one->pauses.empty()) && !one->guard.between_processes;
    return !can_be_forced || one->is_dear || settled_.contains(one->guard) || tried_.contains(one->guard);
  });
  const auto groups = std::clamp<std::size_t>(time_for_a_round / run_time(), 1, most_groups);
  const std::size_t size = enough == SIZE_MAX ? (chosen.size() + groups - 1) / groups : 1;
  for (auto next = chosen.begin(); next != chosen.end();) {
    Group group{*next++};
    while (next != chosen.end() && group.size() < size && (*next)->facts.stake == group.front()->facts.stake)
      group.push_back(*next++);
    first_round_ = 0;
    try_group(group);
  }
  try_together();
}

}  // namespace retread
