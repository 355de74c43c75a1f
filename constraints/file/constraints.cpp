#include "constraints/file/constraints.h"

#include <fmt/core.h>

#include <bit>

#include "common/messages.h"
#include "recorder/recording/module_identity.h"

namespace retread {
namespace {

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
  ours.traits |= theirs.traits;
  ours.size = std::max(ours.size, theirs.size);
  ours.executions = std::max(ours.executions, theirs.executions);
  ours.rate = std::max(ours.rate, theirs.rate);
  for (const auto set : site_sets) (ours.*set).insert((theirs.*set).begin(), (theirs.*set).end());
  drop_idle_sources(ours);
}

std::uint64_t rounded_up(std::int64_t count) {
  return count > 0 ? std::bit_ceil(static_cast<std::uint64_t>(count)) : 0;
}

}  // namespace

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
    default:
      break;
  }
  drop_idle_sources(facts);
}

void Constraints::add(const Guard& guard, const GuardFacts& facts) {
  for (const Site& site : guard.sites()) sites[site];
  for (const Site& site : facts.inner) sites[site];
  for (const Window& window : facts.windows) {
    for (const Site& site : {window.first, window.second, window.intruder}) sites[site];
  }
  guards.try_emplace(guard, facts).first->second.merge(facts);
}

void Constraints::merge(const Constraints& other) {
  for (const auto& [id, module] : other.modules) keep_least_known(modules[id], module);
  for (const auto& [site, theirs] : other.sites) merge(site, theirs);
  for (const auto& [guard, theirs] : other.guards) add(guard, theirs);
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
