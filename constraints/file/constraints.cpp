#include "constraints/file/constraints.h"

#include <fmt/core.h>

#include <bit>

#include "common/messages.h"
#include "recorder/recording/module_identity.h"

namespace retread {
namespace {

void add_ahead(SiteFacts& facts, const Site& site, std::int64_t distance, bool certain) {
  facts.ahead.try_emplace({site, distance}, certain).first->second &= certain;
  // Two distances show that it varies. The two smallest stay.
  auto entry = facts.ahead.lower_bound({site, INT64_MIN});
  for (int kept = 0; entry != facts.ahead.end() && entry->first.first == site; ++kept) {
    entry = kept < 2 ? std::next(entry) : facts.ahead.erase(entry);
  }
}

void drop_idle_sources(SiteFacts& facts) {
  if (facts.has(trait_first) || (facts.has(trait_leads) && facts.has(trait_writes))) facts.sources.clear();
}

// The same whichever comes first.
template <typename T>
void keep_least_known(T& ours, const T& theirs) {
  if (theirs != T() && (ours == T() || theirs < ours)) ours = theirs;
}

void merge_facts(SiteFacts& ours, const SiteFacts& theirs) {
  for (const auto text : {&SiteFacts::source, &SiteFacts::function, &SiteFacts::anchor}) {
    keep_least_known(ours.*text, theirs.*text);
  }
  std::pair variable(ours.variable, ours.declared);
  keep_least_known(variable, {theirs.variable, theirs.declared});
  std::tie(ours.variable, ours.declared) = variable;
  keep_least_known(ours.data, theirs.data);
  keep_least_known(ours.frame, theirs.frame);
  // What came next in only one of them is not certain to.
  const bool both_ran = ours.executions != 0 && theirs.executions != 0;
  for (auto& [key, certain] : ours.ahead) certain &= !both_ran || theirs.ahead.contains(key);
  ours.traits |= theirs.traits;
  ours.size = std::max(ours.size, theirs.size);
  ours.executions = std::max(ours.executions, theirs.executions);
  ours.rate = std::max(ours.rate, theirs.rate);
  for (const auto set : site_sets) (ours.*set).insert((theirs.*set).begin(), (theirs.*set).end());
  for (const auto& [key, certain] : theirs.ahead)
    add_ahead(ours, key.first, key.second, certain && (!both_ran || ours.ahead.contains(key)));
  drop_idle_sources(ours);
}

std::uint64_t rounded_up(std::int64_t count) {
  return count > 0 ? std::bit_ceil(static_cast<std::uint64_t>(count)) : 0;
}

}  // namespace

std::set<Site> Rule::sites() const {
  std::set<Site> named;
  for (const Region& region : regions)
    named.insert({region.from, region.to.value_or(region.from), region.access});
  return named;
}

bool Rule::is_broken_by(ViolationKind violation, const Site& site, const std::optional<Site>& other,
                        std::size_t side) const {
  if (violation != origin || regions[side].access != site) return false;
  return kind == RuleKind::order ? side == 1 && !other : regions[1 - side].access == other;
}

std::string_view access_name(const SiteFacts& facts) {
  if (!facts.has(trait_reads | trait_writes | trait_call)) return "call";
  if (facts.has(trait_call)) return facts.has(trait_lock) ? "lock" : "call";
  return facts.has(trait_writes) ? "write" : "read";
}

void Constraints::merge(const Site& site, SiteFacts facts) {
  const auto [entry, is_new] = sites.try_emplace(site);
  if (!is_new) return merge_facts(entry->second, facts);
  entry->second = std::move(facts);
  drop_idle_sources(entry->second);
}

void Constraints::add(const Fact& fact) {
  SiteFacts& facts = sites[fact.site];
  switch (fact.kind) {
    case Fact::Kind::site:
      facts.traits |= fact.traits;
      facts.size = std::max<std::uint32_t>(facts.size, fact.size);
      facts.executions = std::max(facts.executions, rounded_up(fact.value));
      keep_least_known(facts.data, fact.other);
      break;
    case Fact::Kind::rate:
      facts.rate = std::max(facts.rate, rounded_up(fact.value));
      break;
    case Fact::Kind::predecessor:
      facts.predecessors.insert(fact.other);
      break;
    case Fact::Kind::source:
      facts.sources.insert(fact.other);
      break;
    case Fact::Kind::ahead:
      add_ahead(facts, fact.other, fact.value, fact.certain);
      break;
    default:
      break;
  }
  drop_idle_sources(facts);
}

void Constraints::add(const LearnedRule& learned) {
  const bool of_locks = learned.origin == ViolationKind::lock_order;
  Rule rule{.origin = learned.origin, .kind = of_locks ? RuleKind::nesting : RuleKind::exclusion};
  for (const std::size_t side : {0U, 1U}) {
    rule.regions[side] = {learned.from[side], learned.to[side], learned.from[side]};
  }
  if (of_locks) std::ranges::sort(rule.regions);
  for (const Site& site : rule.sites()) sites[site].traits |= of_locks ? trait_call | trait_lock : 0;
  rules.insert(rule);
}

void Constraints::merge(const Constraints& other) {
  for (const auto& [id, module] : other.modules) keep_least_known(modules[id], module);
  for (const auto& [site, theirs] : other.sites) merge(site, theirs);
  rules.insert(other.rules.begin(), other.rules.end());
  for (const auto& [run, theirs] : other.curve) {
    Totals& ours = curve[run];
    ours = {std::max(ours.shared_sites, theirs.shared_sites), std::max(ours.dependences, theirs.dependences),
            std::max(ours.cutpoints, theirs.cutpoints)};
  }
}

std::set<BuildId> Constraints::modules_named() const {
  std::set<BuildId> named;
  for (const auto& [site, facts] : sites) {
    named.insert(site.module);
    for (const auto set : site_sets) {
      for (const Site& other : facts.*set) named.insert(other.module);
    }
    for (const auto& [key, certain] : facts.ahead) named.insert(key.first.module);
  }
  return named;
}

Totals Constraints::totals() const {
  Totals totals;
  for (const auto& [site, facts] : sites) {
    totals.shared_sites += facts.has(trait_shared) ? 1 : 0;
    totals.cutpoints += facts.has(trait_cutpoint) ? 1 : 0;
    totals.dependences += facts.predecessors.size();
  }
  return totals;
}

const SiteFacts& Constraints::facts_of(const Site& site) const {
  static const SiteFacts none;
  const auto found = sites.find(site);
  return found == sites.end() ? none : found->second;
}

std::string Constraints::place_of(const Site& site) const {
  const SiteFacts& facts = facts_of(site);
  std::string place = facts.source;
  if (!facts.function.empty()) place += (place.empty() ? "in " : " in ") + facts.function;
  return place.empty() ? name_of(site) : fmt::format("{} ({})", printable(place), name_of(site));
}

std::string Constraints::name_of(const BuildId& module) const {
  const std::string name = modules.at(module).file_name();
  const auto namesakes =
      std::ranges::count(modules, name, [](const auto& one) { return one.second.file_name(); });
  return namesakes == 1 ? printable(name) : fmt::format("{}@{:.12}", printable(name), build_id_text(module));
}

std::string Constraints::name_of(const Site& site) const {
  return fmt::format("{}+{:#x}", name_of(site.module), site.offset);
}

}  // namespace retread
