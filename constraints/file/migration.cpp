#include "constraints/file/migration.h"

#include <algorithm>

namespace retread {
namespace {

// Each has a probe at every cutpoint.
constexpr std::size_t most_lifetx_guards = 16;

class Migration {
 public:
  Migration(const OldConstraints& old, Constraints& constraints) : old_(old), constraints_(constraints) {}

  void run() {
    choose_sites();
    for (const std::set<Site>& sites : groups()) add_lifetx_guard(sites);
    for (const Site& site : chosen_) add_order(site);
    for (const OldRule& rule : old_.rules) add_rule(rule);
    for (auto& [site, facts] : constraints_.sites) facts.traits &= trait_continues - 1;
  }

 private:
  [[nodiscard]] const SiteFacts& facts_of(const Site& site) const { return constraints_.facts_of(site); }

  [[nodiscard]] std::set<Site> with_twins(const Site& site) const {
    std::set<Site> sites = old_.sites.at(site).twins;
    std::erase_if(sites, [this](const Site& twin) { return old_.sites.contains(twin); });
    sites.insert(site);
    return sites;
  }

  // Those that were protected: the rarest, a racy one counting as an eighth, up to 250,000 executions a
  // second.
  void choose_sites() {
    std::vector<std::pair<std::uint64_t, Site>> by_price;
    for (const auto& [site, facts] : constraints_.sites) {
      if (deserves_probe(facts.traits))
        by_price.emplace_back(facts.rate / (facts.has(trait_racy) ? 8 : 1), site);
    }
    std::ranges::sort(by_price);
    for (std::uint64_t left = 250'000; const auto& [price, site] : by_price) {
      if (facts_of(site).rate > left) continue;
      left -= facts_of(site).rate;
      chosen_.insert(site);
    }
  }

  [[nodiscard]] std::vector<std::set<Site>> groups() const {
    std::map<Site, std::set<Site>> neighbours;
    for (const Site& site : chosen_) {
      for (const auto* others :
           {&facts_of(site).predecessors, &facts_of(site).sources, &old_.sites.at(site).ahead}) {
        for (const Site& other : *others) {
          if (chosen_.contains(other) && neighbours[site].insert(other).second)
            neighbours[other].insert(site);
        }
      }
    }
    std::vector<std::set<Site>> groups;
    std::set<Site> left = chosen_;
    for (std::size_t count = 0; !left.empty(); ++count) {
      groups.resize(std::min(count + 1, most_lifetx_guards));
      for (std::vector<Site> work{*left.begin()}; !work.empty();) {
        const Site site = work.back();
        work.pop_back();
        if (left.erase(site) == 0) continue;
        groups[count % most_lifetx_guards].insert(site);
        work.insert(work.end(), neighbours[site].begin(), neighbours[site].end());
      }
    }
    return groups;
  }

  void add_lifetx_guard(const std::set<Site>& sites) {
    Guard guard;
    GuardFacts facts{.stake = Stake::damage};
    bool has_window = false;
    for (const Site& site : sites) {
      const SiteFacts& known = facts_of(site);
      const bool unlocks_or_wakes = known.has(trait_call) && !known.has(trait_lock | trait_frees);
      has_window |= known.has(trait_continues);
      for (const Site& place : with_twins(site)) {
        if (!unlocks_or_wakes && !old_.sites.at(site).is_allowed)
          guard.regions.insert({.entry = place, .access = site});
        if (!known.has(trait_continues)) guard.ends.insert(place);
      }
      for (const Site& later : old_.sites.at(site).ahead) {
        for (const Site& intruder : facts_of(later).predecessors)
          facts.merge({.windows = {{site, later, intruder}}});
      }
    }
    for (const auto& [site, known] : old_.sites) {
      if (facts_of(site).has(trait_cutpoint)) guard.cuts.insert(site);
    }
    if (has_window && !guard.regions.empty()) constraints_.add(guard, facts);
  }

  void add_order(const Site& site) {
    const SiteFacts known = facts_of(site);
    const bool waits = !known.has(trait_leads) || !known.has(trait_first | trait_writes);
    if (!waits || known.sources.empty() || !std::ranges::includes(chosen_, known.sources)) return;
    Guard guard{.origin = ViolationKind::premature, .regions = {}};
    GuardFacts facts{.stake = Stake::split};
    const auto add = [&](const Site& access, Role role) {
      for (const Site& place : with_twins(access)) {
        guard.regions.insert({.entry = place, .role = role, .access = access});
        guard.ends.insert(place);
      }
    };
    add(site, Role::second);
    for (const Site& source : known.sources) {
      if (source == site) continue;
      add(source, Role::first);
      facts.merge({.windows = {{source, source, site}}});
    }
    if (!facts.windows.empty()) constraints_.add(guard, facts);
  }

  void add_rule(const OldRule& rule) {
    const auto& [first, second] = rule.sides;
    Guard guard{rule.origin, rule.is_order && rule.distance, {}};
    if (rule.is_order) {
      guard.regions = {{.entry = first.to.value(), .role = Role::first, .access = first.access},
                       {.entry = second.from,
                        .role = Role::second,
                        .offset = rule.distance.value_or(0),
                        .access = second.access}};
      guard.ends = {first.to.value(), second.from};
    }
    for (const OldRule::Side& side : rule.is_order ? std::span<const OldRule::Side>() : rule.sides) {
      // A side that lasts as long as its thread is one of many that use what the other side tears down.
      guard.regions.insert({.entry = side.from,
                            .role = side.to ? Role::exclusive : Role::shared,
                            .lasting = !side.to,
                            .access = side.access});
      // An end that is no access is the instruction after a call.
      if (side.to)
        (facts_of(*side.to).has(trait_reads | trait_writes | trait_call) ? guard.ends : guard.cuts)
            .insert(*side.to);
    }
    constraints_.add(
        guard, {.standing = rule.origin == ViolationKind::hot_fix ? Standing::proven : Standing::presumed,
                .stake = Stake::damage,
                .windows = {{first.access, first.to.value_or(first.access), second.access}},
                .stall_limit = rule.stall_limit});
  }

  const OldConstraints& old_;
  Constraints& constraints_;
  std::set<Site> chosen_;
};

}  // namespace

void migrate(const OldConstraints& old, Constraints& constraints) { Migration(old, constraints).run(); }

}  // namespace retread
