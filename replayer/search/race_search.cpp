#include "replayer/search/race_search.h"

#include <algorithm>
#include <cmath>
#include <list>
#include <set>

#include "replayer/in_process/replay_part.h"

namespace retread {
namespace {

// How many events before a divergence are searched for races, at first and then by what factor more.
constexpr std::uint64_t first_window = 400;
constexpr std::uint64_t window_growth = 16;

struct Candidate {
  double cost;
  std::vector<Placement> placements;
};

struct Node {
  Schedule schedule;
  Trial trial;
  std::size_t depth = 0;  // in the number of improvements that led here
  std::uint64_t window = 0;
  std::vector<Candidate> candidates = {};  // the cheapest last
  std::size_t failures = 0;

  [[nodiscard]] bool can_widen() const { return window == 0 || window < trial.events; }
  [[nodiscard]] bool exhausted() const { return candidates.empty() && !can_widen(); }
};

// When the access happened, supposing that its segment ran at an even pace.
double estimated_time(const RacingAccess& access, std::uint64_t step, std::uint64_t end) {
  if (access.is_event) return static_cast<double>(access.segment_ends);
  const std::uint64_t ends = access.segment_ends == Due::never ? end : access.segment_ends;
  return static_cast<double>(access.segment_begins) + static_cast<double>(ends - access.segment_begins) *
                                                          static_cast<double>(step) /
                                                          static_cast<double>(access.segment_steps + 1);
}

SegmentPoint at_step(const RacingAccess& access, std::uint64_t step) {
  SegmentPoint point = access.point;
  point.step = step;
  return point;
}

// Ways to put the second access before the first. Ranks from `rank` up are unused.
void add_reversals(const Race& race, std::uint32_t rank, std::vector<Candidate>& candidates) {
  const RacingAccess& a = race.first;
  const RacingAccess& b = race.second;
  const std::uint64_t time = std::min(a.segment_ends, b.segment_ends);
  if (time == Due::never) return;
  const auto add = [&](double penalty, std::uint64_t a_step, std::uint64_t b_step,
                       std::vector<Placement> placements) {
    constexpr double cycles_of_doubt = 100;
    const double gap = std::max(estimated_time(b, b_step, time) - estimated_time(a, a_step, time), 0.0);
    const double cost = penalty + std::log2(gap + cycles_of_doubt) +
                        std::log2(static_cast<double>(race.age) + 1) - (race.in_diverged_segment ? 4 : 0);
    candidates.push_back({cost, std::move(placements)});
  };
  const auto due = [&](std::uint32_t order) { return Due{time, rank + order}; };
  constexpr double split_penalty = 3;

  if (b.is_event) {
    const Due after{b.segment_ends + 1, rank};
    add(0, a.point.step, 0, {{at_step(a, 0), after}});
    add(split_penalty, race.last_first_step, 0, {{at_step(a, race.last_first_step), after}});
    return;
  }
  add(0, a.point.step, race.last_second_step, {{at_step(b, 0), due(0)}, {at_step(a, 0), due(1)}});
  for (const auto& [a_step, b_step] : std::set{std::pair(a.point.step, b.point.step),
                                               std::pair(race.last_first_step, race.last_second_step)}) {
    // All of b inside a; then only as far as the access, with the rest of b after a.
    std::vector<Placement> placements{
        {at_step(a, 0), due(0)}, {at_step(b, 0), due(1)}, {at_step(a, a_step), due(2)}};
    add(split_penalty, a_step, b_step, placements);
    placements.push_back({at_step(b, b_step + 1), {b.segment_ends, rank + 3}});
    add(split_penalty, a_step, b_step, placements);
  }
}

bool gets_further(const Trial& trial, const Trial& than) {
  return !trial.stalled && (trial.process != than.process || trial.events > than.events);
}

class Search {
 public:
  explicit Search(const TrialRunner& run) : run_(run) {}

  SearchResult run(const std::function<bool()>& out_of_time, SegmentPolicy first) {
    for (const SegmentPolicy policy :
         {first, first == SegmentPolicy::late ? SegmentPolicy::early : SegmentPolicy::late}) {
      if (result_.schedule || out_of_time()) break;
      Schedule schedule{policy, false, {}};
      Trial trial = attempt(schedule);
      if (!result_.schedule && !trial.stalled) nodes_.push_back({schedule, std::move(trial)});
    }
    while (!result_.schedule && !out_of_time()) {
      Node* node = most_promising();
      if (node == nullptr) break;
      node->candidates.empty() ? widen(*node) : try_next(*node);
    }
    const auto furthest =
        std::ranges::max_element(nodes_, {}, [](const Node& node) { return node.trial.events; });
    if (furthest != nodes_.end()) {
      if (!result_.schedule && furthest->window == 0) widen(*furthest);
      result_.furthest = furthest->trial;
      result_.furthest_schedule = furthest->schedule;
    }
    result_.race_free = !result_.schedule && !saw_race_ && !nodes_.empty() && most_promising() == nullptr;
    return result_;
  }

 private:
  // A stall without dense probes may be a spin loop, which they would get out of.
  Trial attempt(Schedule& schedule, std::optional<std::uint64_t> find_races_from = {}) {
    ++result_.trials;
    Trial trial = run_(schedule, find_races_from);
    if (trial.succeeded) {
      result_.schedule = schedule;
      result_.schedule->counts_steps |= find_races_from.has_value();
    } else if (trial.stalled && !schedule.counts_steps && !find_races_from) {
      schedule.counts_steps = true;
      return attempt(schedule);
    }
    return trial;
  }

  // The furthest, unless its choices have failed so often that it may rest on a wrong one.
  Node* most_promising() {
    constexpr std::size_t failures_per_round = 12;
    Node* best = nullptr;
    const auto merit = [](const Node& node) {
      return std::tuple(-static_cast<long>(node.failures / failures_per_round), node.depth,
                        node.trial.events);
    };
    for (Node& node : nodes_) {
      if (!node.exhausted() && (best == nullptr || merit(node) > merit(*best))) best = &node;
    }
    return best;
  }

  void widen(Node& node) {
    node.window = node.window == 0 ? first_window : node.window * window_growth;
    Trial trial = attempt(node.schedule, node.trial.events - std::min(node.window, node.trial.events));
    constexpr std::uint32_t ranks_per_reversal = 4;
    for (const Race& race : trial.races) {
      add_reversals(race, static_cast<std::uint32_t>(node.depth) * ranks_per_reversal, node.candidates);
    }
    std::ranges::stable_sort(node.candidates, std::greater(), &Candidate::cost);
    saw_race_ = saw_race_ || !trial.races.empty() || trial.stalled;
    node.trial.races = std::move(trial.races);
  }

  void try_next(Node& node) {
    Schedule schedule = node.schedule;
    for (const Placement& placement : node.candidates.back().placements) schedule.place(placement);
    node.candidates.pop_back();
    if (schedule == node.schedule || !tried_.insert(schedule).second) return;
    Trial trial = attempt(schedule);
    if (gets_further(trial, node.trial)) {
      nodes_.push_back({std::move(schedule), std::move(trial), node.depth + 1});
    } else {
      ++node.failures;
    }
  }

  const TrialRunner& run_;
  SearchResult result_;
  std::list<Node> nodes_;
  std::set<Schedule> tried_;
  bool saw_race_ = false;  // or could not tell
};

}  // namespace

SearchResult search_races(const TrialRunner& run, const std::function<bool()>& out_of_time,
                          SegmentPolicy first) {
  return Search(run).run(out_of_time, first);
}

}  // namespace retread
