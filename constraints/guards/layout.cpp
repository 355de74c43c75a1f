#include "constraints/guards/layout.h"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

namespace retread {

namespace {

// What the guard would cost in a second of work, going by training.
Budget::Time forecast(const Guard& guard, const GuardFacts& facts, const Constraints& constraints) {
  using namespace std::chrono_literals;
  // No budget is no budget, however rare the guard.
  Budget::Time cost = 1ns;
  // Training's figures are rough, so a guard against damage gets its chance: on its waits too, unless its
  // windows have been forced and passed.
  if (facts.stake < Stake::damage || facts.standing == Standing::tested) cost += 10ms * facts.waiting_percent;
  if (facts.stake >= Stake::damage) return cost;
  std::set<Site> entries;
  for (const Region& region : guard.regions) entries.insert(region.entry);
  const Budget::Time each(guard.is_order() ? nanoseconds_per_step : nanoseconds_per_take);
  for (const Site& entry : entries) cost += each * constraints.facts_of(entry).rate;
  return cost;
}

std::size_t common_size_of(const Guard& guard) {
  return guard.between_processes ? slot_size * (guard.keyed ? slots_per_keyed_guard : 1) : 0;
}

}  // namespace

std::vector<std::size_t> dragged_along(std::span<const PlacedGuard> guards,
                                       std::vector<std::size_t> dropped) {
  for (std::size_t next = 0; next < dropped.size(); ++next) {
    const GuardFacts& outer = guards[dropped[next]].facts;
    const auto is_inside = [&outer](const Region& region) { return outer.inner.contains(region.entry); };
    for (std::size_t index = 0; index < guards.size() && !outer.inner.empty(); ++index) {
      const PlacedGuard& one = guards[index];
      if (one.may_be_dropped() && one.facts.stake <= outer.stake && std::ranges::count(dropped, index) == 0 &&
          std::ranges::any_of(one.guard.regions, is_inside))
        dropped.push_back(index);
    }
  }
  return dropped;
}

std::vector<PlacedGuard> place_guards(const Constraints& constraints, Overhead overhead) {
  std::vector<PlacedGuard> guards;
  std::vector<Budget::Expense> expenses;
  for (const auto& [guard, facts] : constraints.guards) {
    guards.push_back({guard, facts, facts.is_wanted() ? Fate::in_force : Fate::unwanted});
    if (guards.back().may_be_dropped())
      expenses.push_back({guards.size() - 1, facts.stake, forecast(guard, facts, constraints)});
  }
  for (const std::size_t guard : dragged_along(guards, Budget(overhead).foresee(std::move(expenses))))
    guards[guard].fate = Fate::foreseen;
  return guards;
}

std::vector<PlacedGuard> reloaded(std::vector<PlacedGuard> guards, const Constraints& constraints,
                                  Overhead overhead) {
  std::map<Guard, PlacedGuard> fresh;
  for (PlacedGuard& placed : place_guards(constraints, overhead)) fresh.emplace(placed.guard, placed);
  std::vector<PlacedGuard*> gone;
  for (PlacedGuard& ours : guards) {
    const auto now = fresh.extract(ours.guard);
    if (now.empty()) {
      gone.push_back(&ours);
      continue;
    }
    ours.facts = now.mapped().facts;
    // What this run has seen of a guard's cost counts for more than a forecast.
    if (!ours.facts.is_wanted() || ours.facts.standing == Standing::proven || ours.fate == Fate::unwanted)
      ours.fate = now.mapped().fate;
  }
  // A guard stands in for a larger one that has replaced it, if the budget has no room for that.
  for (PlacedGuard* ours : gone) {
    const auto stands_in = [ours](const auto& entry) {
      return entry.second.fate == Fate::foreseen && entry.first.covers(ours->guard);
    };
    if (std::ranges::none_of(fresh, stands_in)) ours->fate = Fate::unwanted;
  }
  for (auto& [guard, placed] : fresh) guards.push_back(std::move(placed));
  return guards;
}

Census::Census(std::span<const PlacedGuard> guards, const Constraints& constraints) {
  std::map<Site, Fate> best;
  for (const auto& [guard, facts, fate, is_forced, pauses] : guards) {
    const std::array counters{facts.standing == Standing::proven ? &proven : &presumed,
                              facts.standing == Standing::allowed ? &allowed : &tested, &foreseen, &too_hot,
                              &too_slow};
    ++*counters.at(static_cast<std::size_t>(fate));
    if (fate == Fate::unwanted) continue;
    wanted_windows += facts.window_count;
    guarded_windows += fate == Fate::in_force ? facts.window_count : 0;
    std::set<Site> sites = guard.sites();
    for (const Window& window : facts.windows) sites.insert({window.first, window.second, window.intruder});
    for (const Site& site : sites) {
      if (!constraints.facts_of(site).has(trait_shared)) continue;
      Fate& known = best.try_emplace(site, fate).first->second;
      known = std::min(known, fate);
    }
  }
  for (const auto& [site, fate] : best) {
    ++(fate == Fate::in_force ? protected_sites : unprotected_sites);
    switched_off_sites += fate > Fate::foreseen ? 1 : 0;
  }
}

std::string Census::describe() const {
  return fmt::format(
      "guards       {} proven and {} presumed in force; {} tested, {} allowed\n"
      "dropped      {} before the start, {} for their probes, {} for their stalls\n"
      "windows      {} of {} guarded ({}%)\n",
      proven, presumed, tested, allowed, foreseen, too_hot, too_slow, guarded_windows, wanted_windows,
      wanted_windows == 0 ? 100 : guarded_windows * 100 / wanted_windows);
}

Layout::Layout(std::span<const PlacedGuard> guards, std::span<const std::size_t> earlier)
    : guards_(guards), planned_(earlier.begin(), earlier.end()) {
  const std::set<std::size_t> known(earlier.begin(), earlier.end());
  for (std::size_t index = 0; index < guards.size(); ++index) {
    if (!known.contains(index) && (guards[index].fate == Fate::in_force || guards[index].is_forced))
      planned_.push_back(index);
  }
  // At one place, guards are taken in this order. A thread must wait for its turn before it holds anything.
  std::ranges::stable_sort(
      std::span(planned_).subspan(earlier.size()), std::greater(), [guards](std::size_t index) {
        const Guard& guard = guards[index].guard;
        return std::pair(guard.is_order() || std::ranges::any_of(guard.regions, &Region::lasting),
                         guards[index].facts.stake);
      });
  for (const std::size_t index : planned_) {
    const PlacedGuard& placed = guards[index];
    const RegionId first = first_regions_.emplace_back(static_cast<RegionId>(regions_.size()));
    for (const Region& region : placed.guard.regions) {
      add_steps(placed, region, static_cast<RegionId>(regions_.size()));
      regions_.push_back({index, &region});
    }
    for (const Site& cut : placed.guard.cuts)
      steps_.push_back({cut, false, PlannedStep::Kind::leave_all, first});
    for (const Site& end : placed.guard.ends)
      steps_.push_back({end, true, PlannedStep::Kind::leave_all, first});
  }
  std::ranges::stable_sort(steps_, {}, &PlannedStep::site);
}

void Layout::add_steps(const PlacedGuard& placed, const Region& region, RegionId id) {
  using enum PlannedStep::Kind;
  if (region.arm) steps_.push_back({*region.arm, false, arm, id});
  steps_.push_back({region.entry, false, enter, id});
  for (const Site& exit : region.exits) steps_.push_back({exit, false, leave, id});
  const auto pauses = placed.pauses.find(region.entry);
  if (!placed.is_forced || pauses == placed.pauses.end() || placed.guard.is_order()) return;
  for (const Site& place : pauses->second) steps_.push_back({place, false, pause, id});
}

void Layout::count_into(PlanHeader& header) const {
  header.guard_count = static_cast<std::uint32_t>(planned_.size());
  header.region_count = static_cast<std::uint32_t>(regions_.size());
  header.step_count = static_cast<std::uint32_t>(steps_.size());
}

std::size_t Layout::size() const {
  PlanHeader counts;
  count_into(counts);
  std::size_t size = round_up(Plan(0, counts).size(), slot_size);
  for (const std::size_t index : planned_) size += common_size_of(guards_[index].guard);
  return size;
}

Plan Layout::write(Address start, std::uint64_t place) const {
  count_into(*pointer_to<PlanHeader>(start));
  const Plan plan(start, *pointer_to<PlanHeader>(start));
  place += round_up(plan.size(), slot_size);
  for (std::uint32_t index = 0, id = 1; index < planned_.size(); ++index) {
    const PlacedGuard& placed = guards_[planned_[index]];
    PlannedGuard& guard = plan.guards()[index];
    guard.keyed = placed.guard.keyed;
    guard.proven = placed.facts.standing == Standing::proven;
    guard.is_order = placed.guard.is_order();
    guard.forced = placed.is_forced;
    guard.stake = placed.facts.stake;
    if (placed.guard.between_processes)
      guard.common_slots = std::exchange(place, place + common_size_of(placed.guard));
    guard.on = placed.fate == Fate::in_force;
    for (const Region& region : placed.guard.regions) {
      PlannedRegion& planned = plan[RegionId{id++}];
      planned.guard = index;
      planned.role = region.role;
      planned.needs_arming = region.arm.has_value();
      planned.lasting = region.lasting;
      planned.offset = region.offset;
    }
  }
  std::ranges::copy(steps_, plan.steps().begin());
  return plan;
}

std::vector<SparseSite> Layout::probes() const {
  std::vector<SparseSite> probes;
  probes.reserve(steps_.size());
  for (const PlannedStep& step : steps_)
    probes.push_back({step.site, step.after ? SparseSite::Use::guard_after : SparseSite::Use::guard});
  return probes;
}

const Layout::Place* Layout::find(RegionId region) const {
  const auto index = static_cast<std::size_t>(region);
  return index == 0 || index >= regions_.size() ? nullptr : &regions_[index];
}

}  // namespace retread
