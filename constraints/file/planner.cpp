#include "constraints/file/planner.h"

namespace retread {
namespace {

// A cutpoint that runs far more often than all probed accesses together sits in an inner loop.
constexpr std::uint64_t marks_per_access = 8;
constexpr std::uint64_t free_marks = 4096;

class Planner {
 public:
  explicit Planner(const Constraints& constraints) : constraints_(constraints) {
    for (const auto& [site, facts] : constraints.sites) {
      ids_.emplace(site, static_cast<SiteId>(ids_.size() + 1));
      if (is_probed(site)) {
        probed_executions_ += std::min<std::uint64_t>(facts.executions, UINT32_MAX);
      } else {
        blind_.insert(facts.predecessors.begin(), facts.predecessors.end());
      }
    }
    for (const auto& [site, facts] : constraints.sites) add(site, facts);
  }

  std::vector<PlannedSite> sites{1};
  std::vector<Ahead> ahead;
  std::vector<SiteId> predecessors;
  std::vector<SparseSite> probes;

 private:
  [[nodiscard]] Traits traits_of(const Site& site) const {
    const auto found = constraints_.sites.find(site);
    return found == constraints_.sites.end() ? 0 : found->second.traits;
  }
  [[nodiscard]] bool is_probed(const Site& site) const { return deserves_probe(traits_of(site)); }
  [[nodiscard]] bool all_probed(const std::set<Site>& set) const {
    return std::ranges::all_of(set, [this](const Site& site) { return is_probed(site); });
  }

  [[nodiscard]] Traits planned_traits(const Site& site, const SiteFacts& facts) const {
    Traits traits = facts.traits;
    if (is_probed(site)) traits |= trait_probed;
    if (all_probed(facts.predecessors)) traits |= trait_keeps_pset;
    if (blind_.contains(site)) traits |= trait_blind;
    // The enforcer could not see the access that these rules wait for.
    if (facts.sources.empty() || !all_probed(facts.sources)) traits |= trait_first | trait_leads;
    if (facts.has(trait_writes)) traits |= trait_first;
    return traits;
  }

  void add_ahead(const SiteFacts& facts) {
    if (facts.has(trait_call) && !facts.has(trait_lock)) return;
    for (const auto& [key, certain] : facts.ahead) {
      const auto& [site, distance] = key;
      const bool varies =
          std::ranges::count(facts.ahead, site, [](const auto& one) { return one.first.first; }) > 1;
      // Among calls, only the inner one of two nested locks is worth foreseeing.
      const bool nests = facts.has(trait_lock) && (traits_of(site) & trait_lock) != 0 && certain;
      if (varies || !is_probed(site) || ((traits_of(site) & trait_call) != 0 && !nests)) continue;
      ahead.push_back({ids_.at(site), certain, distance});
    }
  }

  void add(const Site& site, const SiteFacts& facts) {
    PlannedSite planned{.site = site,
                        .traits = planned_traits(site, facts),
                        .size = std::max<std::uint32_t>(facts.size, 1),
                        .predecessors = {.start = static_cast<std::uint32_t>(predecessors.size())},
                        .ahead = {.start = static_cast<std::uint32_t>(ahead.size())},
                        .frame = facts.frame};
    if (is_probed(site)) {
      for (const Site& other : facts.predecessors) {
        if (is_probed(other)) predecessors.push_back(ids_.at(other));
      }
      add_ahead(facts);
    }
    planned.predecessors.size = predecessors.size() - planned.predecessors.start;
    planned.ahead.size = ahead.size() - planned.ahead.start;
    sites.push_back(planned);

    if (facts.has(trait_call)) return;
    if (is_probed(site)) probes.push_back({site, SparseSite::Use::access});
    if (facts.has(trait_cutpoint | trait_yieldpoint) && probed_executions_ != 0 &&
        (!facts.has(trait_bulk) || facts.executions <= free_marks + marks_per_access * probed_executions_)) {
      probes.push_back({site, SparseSite::Use::mark});
    }
  }

  const Constraints& constraints_;
  std::map<Site, SiteId> ids_;
  std::set<Site> blind_;
  std::uint64_t probed_executions_ = 0;
};

template <typename T>
void append(std::vector<std::byte>& bytes, const std::vector<T>& items) {
  const auto more = std::as_bytes(std::span(items));
  bytes.insert(bytes.end(), more.begin(), more.end());
}

}  // namespace

PlanImage::PlanImage(const Constraints& constraints, bool observe_only) {
  Planner planner(constraints);
  const PlanHeader header{.stall_limit = std::chrono::nanoseconds(constraints.stall_limit).count(),
                          .sites = static_cast<std::uint32_t>(planner.sites.size()),
                          .ahead = static_cast<std::uint32_t>(planner.ahead.size()),
                          .predecessors = static_cast<std::uint32_t>(planner.predecessors.size()),
                          .observe_only = observe_only};
  append(bytes_, std::vector{header});
  append(bytes_, planner.sites);
  append(bytes_, planner.ahead);
  append(bytes_, planner.predecessors);
  probes_ = std::move(planner.probes);
}

}  // namespace retread
