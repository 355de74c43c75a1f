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

}  // namespace

std::string_view access_name(const SiteFacts& facts) {
  if (facts.has(trait_call)) return facts.has(trait_lock) ? "lock" : "call";
  return facts.has(trait_writes) ? "write" : "read";
}

void Constraints::add(const Fact& fact) {
  SiteFacts& facts = sites[fact.site];
  switch (fact.kind) {
    case Fact::Kind::site:
      facts.traits |= fact.traits;
      facts.size = std::max<std::uint32_t>(facts.size, fact.size);
      if (fact.value > 0) {
        facts.executions = std::max(facts.executions, std::bit_ceil(static_cast<std::uint64_t>(fact.value)));
      }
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
  }
  drop_idle_sources(facts);
}

void Constraints::merge(const Constraints& other) {
  modules.insert(other.modules.begin(), other.modules.end());
  for (const auto& [site, theirs] : other.sites) {
    SiteFacts& ours = sites[site];
    if (ours.source.empty()) ours.source = theirs.source;
    if (ours.function.empty()) ours.function = theirs.function;
    if (ours.frame.base == FrameRule::Base::none) ours.frame = theirs.frame;
    ours.traits |= theirs.traits;
    ours.size = std::max(ours.size, theirs.size);
    ours.executions = std::max(ours.executions, theirs.executions);
    ours.predecessors.insert(theirs.predecessors.begin(), theirs.predecessors.end());
    ours.sources.insert(theirs.sources.begin(), theirs.sources.end());
    for (const auto& [key, certain] : theirs.ahead) add_ahead(ours, key.first, key.second, certain);
    drop_idle_sources(ours);
  }
}

std::set<BuildId> Constraints::modules_named() const {
  std::set<BuildId> named;
  for (const auto& [site, facts] : sites) {
    named.insert(site.module);
    for (const Site& other : facts.predecessors) named.insert(other.module);
    for (const Site& other : facts.sources) named.insert(other.module);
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
