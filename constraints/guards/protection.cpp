#include "constraints/guards/protection.h"

#include <cmath>

namespace retread {
namespace {

constexpr std::size_t most_awaited = 4;

bool is_order(const Window& window, const Guard& guard) {
  return window.first == window.second &&
         (guard.is_order() || std::ranges::any_of(guard.regions, &Region::lasting));
}

}  // namespace

LogEntry entry_for(const Guard& guard, const Window& window, const Constraints& constraints) {
  LogEntry entry{.kind = guard.origin, .site = LoggedPlace::of(window.intruder, constraints)};
  if (!is_order(window, guard)) entry.other = LoggedPlace::of(window.first, constraints);
  if (is_order(window, guard) || window.second != window.first)
    entry.awaited = {LoggedPlace::of(window.second, constraints)};
  return entry;
}

Protection::Protection(SharedSession& session, std::vector<PlacedGuard> guards,
                       const ProtectionSettings& settings)
    : session_(session),
      overhead_(settings.overhead),
      guards_(std::move(guards)),
      stall_limit_(settings.stall_limit),
      enforcement_(settings.enforcement),
      budget_(settings.overhead) {
  Extent extent;
  std::tie(plan_, extent) = map_plan(layout_);
  if (!layout_.planned().empty()) session->guards = extent;
  plan_.header().sends_stacks = settings.sends_stacks;
  plan_.header().observes_until = settings.observes_until;
  plan_.header().trial_seed = settings.trial_seed;
  set_enforcement(enforcement_);
  set_limits();
  std::vector<SparseSite> probes = layout_.probes();
  probes.insert(probes.end(), settings.other_probes.begin(), settings.other_probes.end());
  if (!probes.empty()) session.set_sparse_sites(std::move(probes));
}

explorer::Preparation enforcing(std::vector<PlacedGuard> guards, std::chrono::milliseconds stall_limit) {
  return [guards = std::move(guards), stall_limit](SharedSession& session,
                                                   const std::vector<SparseSite>& probes) {
    // The plan stays in the session.
    const Protection protection(session, guards, {.stall_limit = stall_limit, .other_probes = probes});
  };
}

std::pair<Plan, Extent> Protection::map_plan(const Layout& layout) {
  const Extent extent = session_.append(std::vector<std::byte>(layout.size()));
  const Plan plan = layout.write(address_of(session_.map(extent)), extent.offset);
  headers_.push_back(&plan.header());
  return {plan, extent};
}

void Protection::set_enforcement(Enforcement enforcement) {
  for (PlanHeader* header : headers_) header->enforcement = enforcement_ = enforcement;
}

void Protection::set_limits() {
  for (std::size_t index = 0; index < spent_.size(); ++index) {
    const std::chrono::nanoseconds own = guards_[layout_.planned()[index]].facts.stall_limit;
    plan_.guards()[index].stall_limit =
        (stall_limit_.count() == 0 ? stall_limit_ : std::max(stall_limit_, own)).count();
  }
  keep_budget({});
}

std::optional<Violation> Protection::hear(const Message& message) {
  std::optional<Violation> violation = carried_by<Violation>(message);
  if (!violation || violation->kind == ViolationKind::protection_off) return violation;
  const Layout::Place* place = layout_.find(violation->region);
  if (place == nullptr || violation->outcome > Outcome::rolled_back) return std::nullopt;
  violation->kind = guards_[place->guard].guard.origin;
  if (violation->outcome != Outcome::rolled_back) {
    violation->count = violation->nanoseconds = 0;
    heard_.try_emplace({violation->region, violation->outcome}, *violation);
  }
  return violation;
}

std::vector<Violation> Protection::harvest() {
  std::vector<Violation> news;
  for (auto& [key, known] : heard_) {
    const PlannedRegion::Tally& tally = plan_[key.first].tallies.at(static_cast<std::size_t>(key.second));
    Violation more = known;
    const std::uint64_t count = tally.count;
    if (count <= known.count) continue;
    more.count = count - std::exchange(known.count, count);
    const std::int64_t nanoseconds = tally.nanoseconds;
    more.nanoseconds = std::max<std::int64_t>(0, nanoseconds - std::exchange(known.nanoseconds, nanoseconds));
    news.push_back(more);
  }
  return news;
}

std::vector<Violation> Protection::keep_budget(std::chrono::nanoseconds work) {
  std::vector<Budget::Expense> expenses;
  for (std::size_t index = 0; index < spent_.size(); ++index) {
    const PlacedGuard& placed = guards_[layout_.planned()[index]];
    const Spent now{plan_.guards()[index].probe_time, plan_.guards()[index].stall_time};
    const Spent before = std::exchange(spent_[index], now);
    const Budget::Time time(now.on_probes - before.on_probes + now.on_stalls - before.on_stalls);
    if (placed.may_be_dropped() && time.count() > 0)
      expenses.push_back({layout_.planned()[index], placed.facts.stake, time});
  }
  std::vector<std::size_t> unpaid = budget_.settle(work, expenses);
  // A reload may have proven one, or switched it off.
  std::erase_if(unpaid, [this](std::size_t guard) { return !guards_[guard].may_be_dropped(); });
  std::vector<Violation> notices;
  for (const std::size_t guard : dragged_along(guards_, std::move(unpaid))) {
    const auto index =
        static_cast<std::size_t>(std::ranges::find(layout_.planned(), guard) - layout_.planned().begin());
    const bool is_hot = spent_[index].on_probes > spent_[index].on_stalls;
    guards_[guard].fate = is_hot ? Fate::too_hot : Fate::too_slow;
    plan_.guards()[index].on = false;
    plan_.guards()[index].dropped = true;
    notices.push_back({.kind = is_hot ? ViolationKind::too_hot : ViolationKind::too_slow,
                       .outcome = Outcome::observed,
                       .region = layout_.first_region_of(index)});
  }
  for (std::size_t stake = 0; stake < stake_count; ++stake)
    plan_.header().affordable_stall.at(stake) =
        std::llround(budget_.affordable_stall(static_cast<Stake>(stake), stall_limit_).count());
  return notices;
}

std::chrono::nanoseconds Protection::time_lost() const {
  std::int64_t sum = 0;
  for (const PlannedGuard& guard : plan_.guards()) sum += guard.probe_time + guard.stall_time;
  return std::chrono::nanoseconds(sum);
}

std::map<std::size_t, std::uint32_t> Protection::intrusions() const {
  std::map<std::size_t, std::uint32_t> counts;
  for (std::size_t index = 0; index < spent_.size(); ++index)
    counts[layout_.planned()[index]] = plan_.guards()[index].intrusions;
  return counts;
}

LogEntry Protection::describe(const Violation& violation,
                              const std::function<LoggedPlace(const Site&)>& place_of) const {
  LogEntry entry{.outcome = violation.outcome,
                 .kind = violation.kind,
                 .thread = violation.thread,
                 .other_thread = violation.other_thread};
  const Layout::Place* place = layout_.find(violation.region);
  if (place == nullptr) return entry;
  const Region& region = *place->region;
  entry.site = place_of(region.access);
  if (violation.thread == ThreadId::none) return entry;
  if (region.entry != region.access) entry.stalled_at = place_of(region.entry);
  const Layout::Place* other = layout_.find(violation.other_region);
  if (other != nullptr) entry.other = place_of(other->region->access);
  std::set<Site> due;
  for (const Window& window : guards_[place->guard].facts.windows) {
    const bool fits = other != nullptr
                          ? window.first == other->region->access && window.second != window.first
                          : region.role == Role::second && window.intruder == region.access;
    if (fits && due.size() < most_awaited && due.insert(window.second).second)
      entry.awaited.push_back(place_of(window.second));
  }
  return entry;
}

std::int64_t Protection::last_observed(std::size_t guard) const {
  return plan_.guards()[std::ranges::find(layout_.planned(), guard) - layout_.planned().begin()]
      .last_observed;
}

std::uint64_t Protection::count_at(std::size_t guard, Outcome outcome) const {
  std::uint64_t count = 0;
  for (const auto& [key, known] : heard_)
    count += key.second == outcome && layout_.find(key.first)->guard == guard ? known.count : 0;
  return count;
}

bool Protection::reload(const Constraints& constraints, const std::function<void()>& prepare) {
  std::vector<PlacedGuard> guards = reloaded(guards_, constraints, overhead_);
  Layout layout(guards, layout_.planned());
  // The stubs of a guard that was dropped are bypassed.
  const bool revives = std::ranges::any_of(layout_.planned(), [&](std::size_t index) {
    return guards_[index].fate > Fate::unwanted && guards[index].fate == Fate::in_force;
  });
  const bool needs_plan = revives || layout.planned().size() > layout_.planned().size();
  Extent extent = session_->guards;
  if (needs_plan) {
    const std::vector<SparseSite> before = session_.sparse_sites();
    try {
      session_.set_sparse_sites(layout.probes());
      const Plan earlier = plan_;
      const auto [plan, its_extent] = map_plan(layout);
      extent = its_extent;
      session_.require_seen_by_all();
      prepare();
      plan_ = plan;
      plan_.carry_on_from(earlier);
    } catch (const UserError&) {
      session_.set_sparse_sites(before);
      throw;
    }
  }
  guards_ = std::move(guards);
  layout_ = std::move(layout);
  spent_.resize(layout_.planned().size());
  for (std::size_t index = 0; index < spent_.size(); ++index) {
    const PlacedGuard& placed = guards_[layout_.planned()[index]];
    plan_.guards()[index].proven = placed.facts.standing == Standing::proven;
    plan_.guards()[index].failed_stalls = 0;
    plan_.guards()[index].dropped = placed.fate > Fate::unwanted;
    plan_.guards()[index].on = placed.fate == Fate::in_force;
  }
  stall_limit_ = constraints.stall_limit;
  set_limits();
  session_->guards = extent;
  return needs_plan;
}

}  // namespace retread
