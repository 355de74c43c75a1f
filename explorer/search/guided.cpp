// The default search.
//
// A cycle of locks that a run predicts is tried first.
//
// For each dependence that has been seen, the opposite one is worth seeing too, and most runs aim at one that
// is still missing. The first attempt repeats the run that showed the dependence, up to the point where the
// aim holds a thread back, so that whatever led there happens again; aims thus pile up towards a deep bug.
// After those, runs aim at the ones that have been seen, since holding a thread back until the last moment
// gives them new neighbours. The remaining runs take turns among walks and searches that are strong in
// different places, because many failures need more than one dependence. A long campaign goes over to a walk
// that avoids the states that it has been in.
#include <deque>
#include "explorer/search/lock_cycles.h"
#include "explorer/search/search.h"

namespace retread::explorer {
namespace {

class GuidedSearch final : public Search {
 public:
  GuidedSearch(const SearchSettings& settings, Coverage& coverage)
      : coverage_(coverage),
        dice_(settings.own_seed()),
        start_(settings.own_seed() >> 1U),
        guests_{make_pct(settings, coverage), make_speed(settings, coverage),
                make_maple(settings, coverage)} {}

  void passed(const Trace& trace, bool new_sites) override {
    const bool is_first = !std::exchange(has_passed_, true);
    if (is_first) grain_ = patient_grain(trace);
    for (const auto& guest : guests_) {
      if (is_first || guest.get() == guest_) guest->passed(trace, new_sites);
    }
    for (const auto& [first, then] : trace.dependences) {
      goals_.try_emplace({first.place, then.place}, Goal{{first, then}, origin_});
      goals_.try_emplace({then.place, first.place}, Goal{{then, first}, origin_});
    }
    for (const PredictedCycle& found : lock_cycles_in(trace)) {
      if (cycle_attempts_[found.places]++ < attempts_at_a_cycle) cycles_.push_back(found.cycle);
    }
    std::map<std::pair<SiteKey, ThreadName>, std::uint32_t> visits;
    std::map<Place, std::uint32_t> arrivals;
    for (const Decision& decision : trace.decisions) {
      ++visits[{decision.operation.site, decision.from}];
      ++arrivals[decision.operation.place];
    }
    for (const auto& [key, count] : visits) visits_[key] = count;
    for (const auto& [place, count] : arrivals) arrivals_[place] = count;
  }

  std::optional<Script> next() override {
    guest_ = nullptr;
    origin_ = nullptr;
    // Every other run at most, since a cycle may be impossible for a reason that no lock shows.
    if (!cycles_.empty() && !std::exchange(has_tried_cycle_, true)) {
      const Script script{{.kind = ChooserKind::cycle, .cycle = cycles_.front()}, grain_};
      cycles_.pop_front();
      return script;
    }
    has_tried_cycle_ = false;
    ++runs_;
    // By now the walks of a small program mostly repeat what has been run.
    if (runs_ > runs_before_repeats && dice_.below(runs_) > runs_before_repeats && runs_ % 4 != 1)
      return Script{{.kind = ChooserKind::novelty_walk, .seed = dice_.next()}, grain_};
    const std::vector<Goal*> goals = most_wanted();
    const std::uint32_t cost = goals.empty() ? UINT32_MAX : cost_of(*goals.front());
    // The more often the goals have been tried, the fewer runs go to them.
    const bool aims =
        cost < cost_of_being_seen ? runs_ % 4 != 0 : runs_ % (cost < 3 * cost_of_being_seen ? 2 : 4) == 1;
    const Script script = aims && !goals.empty() ? pursue(goals) : wander();
    const bool is_walk =
        script.chooser.kind >= ChooserKind::default_walk && script.chooser.kind <= ChooserKind::thread_walk;
    origin_ = is_walk ? std::make_shared<Origin>(script.chooser, script.grain) : nullptr;
    return script;
  }

  [[nodiscard]] std::string aim() const override { return guest_ != nullptr ? guest_->aim() : ""; }

 private:
  // A run that can be repeated with one more aim.
  using Origin = std::pair<ChooserSettings, Grain>;

  struct Goal {
    Dependence dependence;
    std::shared_ptr<const Origin> origin;  // that first showed it or its opposite
    std::uint32_t attempts = 0;
    std::uint32_t rounds_tried = 0;
  };
  static constexpr std::uint64_t runs_before_repeats = 200;
  static constexpr std::uint32_t busy_arrivals = 8;
  static constexpr std::uint32_t attempts_at_a_cycle = 4;  // of the same places, with whatever locks
  // Many opposites cannot happen at all, so they are favoured for a few attempts only.
  static constexpr std::uint32_t cost_of_attempt = 2;
  static constexpr std::uint32_t cost_of_being_seen = 2 * cost_of_attempt;

  [[nodiscard]] std::uint32_t cost_of(const Goal& goal) const {
    const bool seen =
        coverage_.dependences.contains({goal.dependence.first.place, goal.dependence.then.place});
    return goal.attempts * cost_of_attempt + (seen ? cost_of_being_seen : 0);
  }

  std::vector<Goal*> most_wanted() {
    std::vector<Goal*> goals;
    std::uint32_t least = UINT32_MAX;
    for (auto& [places, goal] : goals_) {
      const std::uint32_t cost = cost_of(goal);
      if (cost < least) goals.clear();
      least = std::min(least, cost);
      if (cost == least) goals.push_back(&goal);
    }
    return goals;
  }

  Target aim_at(Goal& goal) {
    const auto& [first, then] = goal.dependence;
    Target target{first.place, then.place, then.gate, Target::Haste::runs_on};
    // Where the threads come again and again, holding them all would soon leave none to run.
    if (arrivals_[then.place] >= busy_arrivals && (goal.attempts == 0 || dice_.below(2) == 0))
      target.by_object = target.every_time = true;
    if (goal.attempts++ == 0) return target;
    if (first.gate == Place::none || dice_.below(4) == 0) target.gate = Place::none;
    target.haste = static_cast<Target::Haste>(dice_.below(3));
    target.every_time |= dice_.below(2) == 0;
    target.skipped = choose_round(goal, std::max(arrivals_[then.place], 1U));
    return target;
  }

  // The first time at a place is special, and so is the last. The others come up more and more, each in turn.
  std::uint32_t choose_round(Goal& goal, std::uint32_t arrivals) {
    constexpr std::uint64_t prime_stride = 2'654'435'761;
    const std::uint64_t lot = dice_.below(4 + std::min(goal.attempts / 2, arrivals / 4));
    if (lot < 3) return lot < 2 ? 0 : arrivals - 1;
    return static_cast<std::uint32_t>((start_ + ++goal.rounds_tried * prime_stride) % arrivals);
  }

  Grain some_grain(bool fine) {
    Grain grain = grain_;
    // In the main thread, such points are mostly steps towards making the other threads.
    if (fine) grain.fine = dice_.below(3) == 0 ? Grain::Fine::everywhere : Grain::Fine::in_workers;
    return grain;
  }

  Script pursue(const std::vector<Goal*>& goals) {
    constexpr std::array walks{ChooserKind::place_walk, ChooserKind::history_walk, ChooserKind::thread_walk};
    Goal& goal = *goals[dice_.below(goals.size())];
    Script script{
        {.kind = goal.attempts < 2 ? walks[0] : walks[dice_.below(walks.size())], .seed = dice_.next()},
        grain_};
    if (goal.origin && (goal.attempts == 0 || (goal.attempts > 1 && dice_.below(3) == 0))) {
      script.chooser = goal.origin->first;
      script.grain.fine = goal.origin->second.fine;
    }
    // Several aims get in each other's way, but a large program has more goals than there are runs.
    auto& targets = script.chooser.targets;
    const std::size_t count = 1 + dice_.below(std::min(1 + goals.size() / 32, targets.size()));
    for (std::size_t i = 0; i < count; ++i) {
      const Target target = aim_at(i == 0 ? goal : *goals[dice_.below(goals.size())]);
      // An earlier aim at the opposite would cancel this one.
      for (Target& earlier : targets) {
        if (earlier.first == target.then && earlier.then == target.first) earlier = {};
      }
      std::shift_right(targets.begin(), targets.end(), 1);
      targets[0] = target;
    }
    return script;
  }

  Script wander() {
    struct Way {
      ChooserKind kind;
      bool fine = false;
      int guest = -1;
    };
    using enum ChooserKind;
    constexpr auto ways = std::to_array<Way>({{history_walk},
                                              {thread_walk},
                                              {place_walk},
                                              {uniform_walk},
                                              {history_walk, true},
                                              {random},
                                              {thread_walk},
                                              {place_walk, false, 0},
                                              {history_walk},
                                              {place_walk, false, 1},
                                              {random, true},
                                              {place_walk, false, 2}});
    const Way& way = ways[wanderings_++ % ways.size()];
    if (way.guest >= 0) {
      if (std::optional<Script> theirs = guests_[way.guest]->next()) {
        guest_ = guests_[way.guest].get();
        return *theirs;
      }
    }
    // Without a dependence to go by, what the threads share may be hidden in libc.
    const bool fine = way.fine || goals_.empty() || (wanderings_ > ways.size() && dice_.below(4) == 0);
    Script script{{.kind = way.kind, .seed = dice_.next()}, some_grain(fine)};
    if (way.kind == uniform_walk) select_sites(script);
    return script;
  }

  // The sites of one dependence, and all that they have met.
  void select_sites(Script& script) {
    if (goals_.empty()) return;
    const Dependence core =
        std::next(goals_.begin(), static_cast<std::ptrdiff_t>(dice_.below(goals_.size())))->second.dependence;
    std::set<SiteKey> sites;
    for (const auto& [places, goal] : goals_) {
      const auto& [first, then] = goal.dependence;
      if (first.site == core.first.site || first.site == core.then.site)
        sites.insert({first.site, then.site});
    }
    std::map<ThreadName, std::uint32_t> counts;
    for (const auto& [key, count] : visits_) {
      if (sites.contains(key.first)) counts[key.second] += count;
    }
    script.selected_sites.assign(sites.begin(), sites.end());
    for (const auto& [thread, count] : counts) script.weights.push_back({thread, count});
  }

  const Coverage& coverage_;
  Dice dice_;
  std::uint64_t start_;  // of each goal's way through the rounds
  std::array<std::unique_ptr<Search>, 3> guests_;
  Search* guest_ = nullptr;  // whose script is running
  Grain grain_;
  std::shared_ptr<const Origin> origin_ =
      std::make_shared<Origin>(ChooserSettings{.kind = ChooserKind::default_walk}, Grain{});
  bool has_passed_ = false;
  bool has_tried_cycle_ = false;  // in the last run
  std::deque<LockCycle> cycles_;
  std::map<std::multiset<Place>, std::uint32_t> cycle_attempts_;
  std::uint64_t runs_ = 0;
  std::uint64_t wanderings_ = 0;
  std::map<std::pair<Place, Place>, Goal> goals_;
  // How often a thread came to a site, and any thread to a place, in the last run in which that happened.
  std::map<std::pair<SiteKey, ThreadName>, std::uint32_t> visits_;
  std::map<Place, std::uint32_t> arrivals_;
};

}  // namespace

std::unique_ptr<Search> make_guided(const SearchSettings& settings, Coverage& coverage) {
  return std::make_unique<GuidedSearch>(settings, coverage);
}

}  // namespace retread::explorer
