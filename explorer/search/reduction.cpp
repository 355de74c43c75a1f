#include "explorer/search/reduction.h"

#include <map>

namespace retread::explorer {
namespace {

// A preemption counts for a little more than another forced switch.
std::ptrdiff_t intricacy_of(const Trace& trace) {
  std::ptrdiff_t sum = 0;
  for (const Decision& decision : trace.decisions) {
    if (is_forced(decision)) sum += decision.occasion == Occasion::point ? 3 : 2;
  }
  return sum;
}

class Reducer {
 public:
  Reducer(const Trace& failing, const Trials& trials)
      : trials_(trials), least_(intricacy_of(failing)), simplest_(turns_of(failing)) {}

  void reduce() {
    if (goes_on()) try_turns({});
    for (std::ptrdiff_t before = PTRDIFF_MAX; least_ < before && goes_on();) {
      before = least_;
      turns_ = simplest_;
      drop_tail();
      drop_threads();
      drop_turns();
      drop_preemptions();
      let_main_lead();
      use_first_worker();
    }
  }

 private:
  [[nodiscard]] bool goes_on() const { return least_ != 0 && trials_.may_go_on(); }

  bool try_turns(std::vector<Turn> turns) {
    const std::optional<Trace> trace = trials_.run(turns);
    if (!trace) return false;
    turns_ = std::move(turns);
    if (const std::ptrdiff_t intricacy = intricacy_of(*trace); intricacy < least_) {
      least_ = intricacy;
      simplest_ = turns_of(*trace);
      trials_.keep();
    }
    return true;
  }

  // Once the damage is done, the rest of the schedule seldom matters.
  void drop_tail() {
    for (std::size_t too_few = 0; too_few + 1 < turns_.size() && goes_on();) {
      const std::size_t middle = (too_few + turns_.size()) / 2;
      if (!try_turns({turns_.begin(), turns_.begin() + static_cast<std::ptrdiff_t>(middle)}))
        too_few = middle;
    }
  }

  // Calls `try_without` on ever smaller ranges of a list, which shrinks whenever that succeeds.
  template <typename Item, typename Attempt>
  void shrink(const std::vector<Item>& items, Attempt try_without) {
    for (std::ptrdiff_t size = std::ssize(items); size > 1 && goes_on();) {
      size = (std::min(size, std::ssize(items)) + 1) / 2;
      for (std::ptrdiff_t end = std::ssize(items); end > 0 && goes_on(); end -= size) {
        try_without(std::max<std::ptrdiff_t>(end - size, 0), end);
      }
    }
  }

  void drop_threads() {
    std::set<ThreadName> distinct;
    for (const Turn& turn : turns_) distinct.insert(turn.thread);
    std::vector<ThreadName> threads(distinct.begin(), distinct.end());
    shrink(threads, [&](std::ptrdiff_t begin, std::ptrdiff_t end) {
      std::vector<Turn> rest = turns_;
      std::erase_if(rest, [&](const Turn& turn) {
        return std::binary_search(threads.begin() + begin, threads.begin() + end, turn.thread);
      });
      if (try_turns(std::move(rest))) threads.erase(threads.begin() + begin, threads.begin() + end);
    });
  }

  void drop_turns() {
    shrink(turns_, [this](std::ptrdiff_t begin, std::ptrdiff_t end) {
      std::vector<Turn> rest = turns_;
      rest.erase(rest.begin() + begin, rest.begin() + end);
      try_turns(std::move(rest));
    });
  }

  // A turn that is needed may still do as well if it lasts until its thread waits.
  void drop_preemptions() {
    for (std::size_t index = 0; index < turns_.size() && goes_on(); ++index) {
      std::vector<Turn> turns = turns_;
      turns[index] = {turns[index].thread, 0, false};
      if (turns_[index].preempted) try_turns(std::move(turns));
    }
  }

  // Otherwise each new thread that has a turn takes it from its creator.
  void let_main_lead() {
    if (turns_.empty() || !goes_on()) return;
    std::vector<Turn> turns = turns_;
    turns.insert(turns.begin(), {{turns_.front().thread.process, ThreadId::main}, 0, false});
    try_turns(std::move(turns));
  }

  // Where many threads do one job, the first of them needs no switch to get its turn.
  void use_first_worker() {
    constexpr ThreadId first_worker{2};
    const auto is_worker = [](const Turn& turn) { return turn.thread.thread != ThreadId::main; };
    const auto earliest = std::ranges::find_if(turns_, is_worker);
    if (earliest == turns_.end() || earliest->thread.thread == first_worker || !goes_on()) return;
    std::vector<Turn> turns = turns_;
    for (Turn& turn : turns) {
      if (turn.thread == earliest->thread) turn.thread.thread = first_worker;
    }
    try_turns(std::move(turns));
  }

  const Trials& trials_;
  std::ptrdiff_t least_;
  std::vector<Turn> simplest_;  // of the run with the least intricacy
  std::vector<Turn> turns_;     // the shortest list that is known to fail
};

}  // namespace

std::vector<Turn> turns_of(const Trace& trace) {
  std::vector<Turn> turns;
  std::map<std::uint32_t, std::size_t> open_turns;  // by process
  std::size_t needed = 0;
  for (const Decision& decision : trace.decisions) {
    const bool at_point = decision.occasion == Occasion::point;
    if (at_point && decision.to == decision.from.thread) continue;
    const auto [open, is_first] = open_turns.try_emplace(decision.from.process, turns.size());
    if (is_first) turns.emplace_back();
    turns[open->second] = {decision.from, decision.points, at_point};
    open->second = turns.size();
    turns.push_back({{decision.from.process, decision.to}, UINT32_MAX, false});
    if (is_forced(decision)) needed = turns.size();
  }
  turns.resize(needed);
  return turns;
}

void reduce(const Trace& failing, const Trials& trials) { Reducer(failing, trials).reduce(); }

}  // namespace retread::explorer
