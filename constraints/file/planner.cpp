#include "constraints/file/planner.h"

namespace retread {

class PlanImage::Planner {
 public:
  Planner(PlanImage& image, const Constraints& constraints, const PlanSettings& settings,
          const PlanImage* first)
      : image_(image), constraints_(constraints), settings_(settings), first_(first) {
    number_sites();
    image.choice_ =
        choose_probes(constraints, settings.overhead, first != nullptr ? &first->reachable_ : nullptr);
    for (const auto& [site, facts] : constraints.sites) {
      if (!is_probed(site)) blind_.insert(facts.predecessors.begin(), facts.predecessors.end());
      find_split_update(site, facts);
    }
    // Hot-fixes sort first.
    for (const Rule& rule : constraints.rules) add_rule(rule);
    if (settings.provocation) ruled_.insert({settings.provocation->first, settings.provocation->second});
    for (const auto& [site, id] : ids_) add_site(site);
  }

  void lay_out() {
    PlanHeader header{.stall_limit = std::chrono::nanoseconds(constraints_.stall_limit).count(),
                      .probes_per_second = settings_.overhead.probes_per_second(),
                      .violations_of_a_bug = settings_.overhead.violations_of_a_bug(),
                      .enforcement = settings_.enforcement,
                      .tracks_locations = !image_.choice_.accesses.empty(),
                      .sends_stacks = settings_.sends_stacks,
                      .inquiry = settings_.inquiry,
                      .sites = static_cast<std::uint32_t>(sites_.size()),
                      .rules = static_cast<std::uint32_t>(rules_.size())};
    if (const auto& sites = settings_.provocation)
      header.provocation = {ids_.at(sites->first), ids_.at(sites->second)};
    image_.bytes_.resize(sizeof header);
    append(sites_);
    header.ahead_at = append(ahead_);
    header.rules_at = append(rules_);
    header.site_lists_at = append(site_lists_);
    std::vector<Traits> traits;
    std::ranges::transform(sites_, std::back_inserter(traits), &PlannedSite::traits);
    header.traits_at = append(traits);
    std::ranges::copy(std::as_bytes(std::span(&header, 1)), image_.bytes_.begin());
  }

 private:
  static constexpr std::uint64_t frequent_executions = 64;
  static constexpr std::uint64_t recurring_executions = 16;

  template <typename T>
  std::uint32_t append(const std::vector<T>& items) {
    const auto start = static_cast<std::uint32_t>(image_.bytes_.size());
    const auto more = std::as_bytes(std::span(items));
    image_.bytes_.insert(image_.bytes_.end(), more.begin(), more.end());
    return start;
  }

  void number_sites() {
    if (first_ != nullptr) {
      const Plan plan = first_->plan();
      for (std::uint32_t index = 1; index < plan.header().sites; ++index) {
        const PlannedSite& planned = plan[SiteId{index}];
        ids_[planned.site];
        if (planned.twin_of != SiteId::unknown) originals_[planned.site] = plan[planned.twin_of].site;
      }
    } else {
      for (const auto& [site, facts] : constraints_.sites) {
        ids_[site];
        // Training keeps no facts of a site that shares nothing, so its twin may have run, and ended nothing.
        if (facts.has(trait_cutpoint | trait_yieldpoint) && !facts.has(trait_shared)) continue;
        for (const Site& twin : facts.twins) {
          if (!constraints_.sites.contains(twin) && originals_.emplace(twin, site).second) ids_[twin];
        }
      }
    }
    std::uint32_t next = 1;
    for (auto& [site, id] : ids_) id = SiteId{next++};
  }

  [[nodiscard]] bool is_probed(const Site& site) const { return image_.choice_.accesses.contains(site); }
  [[nodiscard]] bool all_probed(const std::set<Site>& set) const {
    return std::ranges::all_of(set, [this](const Site& site) { return is_probed(site); });
  }
  [[nodiscard]] bool is_access(const Site& site) const {
    return constraints_.facts_of(site).has(trait_reads | trait_writes | trait_call);
  }

  [[nodiscard]] bool foresees(const Site& site, const Site& later) const {
    const auto& ahead = constraints_.facts_of(site).ahead;
    const auto found = ahead.lower_bound({later, INT64_MIN});
    return found != ahead.end() && found->first.first == later;
  }

  // The write is in another critical section if it does not lead to the unlock that the read does.
  void find_split_update(const Site& read, const SiteFacts& facts) {
    if (facts.has(trait_writes | trait_call)) return;
    for (const auto& [write, unused] : facts.ahead) {
      if (write.second != 0) continue;
      for (const auto& [next, certain] : facts.ahead) {
        const Traits kind =
            constraints_.facts_of(next.first).traits & (trait_call | trait_lock | trait_frees);
        if (kind == trait_call && foresees(next.first, write.first) && !foresees(write.first, next.first))
          mid_update_.insert({read, next.first});
      }
    }
  }

  void add_rule(const Rule& rule) {
    const std::set<Site> sites = rule.sites();
    const auto is_reachable = [this](const Site& site) {
      return first_ == nullptr ||
             (is_access(site) ? first_->reachable_.accesses : first_->reachable_.marks).contains(site);
    };
    // A hot-fix is wanted at any price. A learned rule about a site that the budget has dropped is not.
    const auto is_too_hot = [&](const Site& site) {
      return rule.origin != ViolationKind::hot_fix && deserves_probe(constraints_.facts_of(site).traits) &&
             !is_probed(site);
    };
    if (rules_.size() == PlannedRule::most || !std::ranges::all_of(sites, is_reachable) ||
        std::ranges::any_of(sites, is_too_hot)) {
      return;
    }
    PlannedRule& planned = rules_.emplace_back();
    planned.kind = rule.kind;
    planned.origin = rule.origin;
    planned.by_address = rule.distance.has_value();
    planned.distance = rule.distance.value_or(0);
    planned.stall_limit =
        std::chrono::nanoseconds(std::max(rule.stall_limit, constraints_.stall_limit)).count();
    for (const std::size_t side : {0U, 1U}) {
      const Rule::Region& region = rule.regions[side];
      planned.regions[side] = {ids_.at(region.from), region.to ? ids_.at(*region.to) : SiteId::unknown,
                               ids_.at(region.access)};
      ruled_.insert({region.from, region.to.value_or(region.from)});
    }
    image_.rules_.insert(rule);
  }

  [[nodiscard]] Traits planned_traits(const Site& site, const SiteFacts& facts) const {
    Traits traits = facts.traits;
    if (facts.has(trait_shared)) traits |= is_probed(site) ? trait_probed : trait_dropped;
    if (all_probed(facts.predecessors)) traits |= trait_keeps_pset;
    if (blind_.contains(site)) traits |= trait_blind;
    if (facts.executions >= frequent_executions) traits |= trait_frequent;
    if (facts.executions >= recurring_executions) traits |= trait_recurs;
    if (facts.executions == 1) traits |= trait_once;
    if (mid_update_.contains(site)) traits |= trait_mid_update;
    if (ruled_.contains(site)) traits |= trait_ruled;
    // The enforcer could not see the access that these rules wait for.
    if (facts.sources.empty() || !all_probed(facts.sources)) traits |= trait_first | trait_leads;
    if (facts.has(trait_writes)) traits |= trait_first;
    return traits;
  }

  Slice add_list(const std::set<Site>& sites) {
    const auto start = static_cast<std::uint32_t>(site_lists_.size());
    for (const Site& site : sites) {
      if (is_probed(site)) site_lists_.push_back(ids_.at(site));
    }
    return {start, static_cast<std::uint32_t>(site_lists_.size()) - start};
  }

  Slice add_ahead(const SiteFacts& facts) {
    const auto start = static_cast<std::uint32_t>(ahead_.size());
    if (facts.has(trait_call) && !facts.has(trait_lock)) return {};
    for (const auto& [key, certain] : facts.ahead) {
      const auto& [site, distance] = key;
      const SiteFacts& later = constraints_.facts_of(site);
      const bool varies =
          std::ranges::count(facts.ahead, site, [](const auto& one) { return one.first.first; }) > 1;
      // Among calls, only the inner one of two nested locks is worth foreseeing.
      const bool nests = facts.has(trait_lock) && later.has(trait_lock) && certain;
      if (varies || !is_probed(site) || (later.has(trait_call) && !nests)) continue;
      ahead_.push_back({ids_.at(site), certain, distance});
    }
    if (ahead_.size() > start + most_foreseen) {
      std::ranges::stable_sort(std::span(ahead_).subspan(start), {},
                               [](const Ahead& one) { return std::pair(one.distance != 0, !one.certain); });
      ahead_.resize(start + most_foreseen);
    }
    return {start, static_cast<std::uint32_t>(ahead_.size()) - start};
  }

  void add_probes(const Site& place, const Site& original) {
    const bool is_call = constraints_.facts_of(original).has(trait_call);
    const bool ruled = ruled_.contains(original);
    if (is_call || is_probed(original) || (ruled && is_access(original))) {
      if (place == original) image_.reachable_.accesses.insert(place);
      if (!is_call) image_.probes_.push_back({place, SparseSite::Use::access});
    }
    if (image_.choice_.marks.contains(original) || (ruled && !is_access(original))) {
      if (place == original) image_.reachable_.marks.insert(place);
      image_.probes_.push_back({place, SparseSite::Use::mark});
    }
  }

  void add_site(const Site& site) {
    const SiteFacts& facts = constraints_.facts_of(site);
    PlannedSite planned{.site = site,
                        .traits = planned_traits(site, facts),
                        .size = std::max<std::uint32_t>(facts.size, 1),
                        .frame = facts.frame};
    if (is_probed(site)) {
      planned.predecessors = add_list(facts.predecessors);
      planned.allowed = add_list(facts.allowed);
      planned.ahead = add_ahead(facts);
    }
    const auto original = originals_.find(site);
    if (original != originals_.end()) planned.twin_of = ids_.at(original->second);
    sites_.push_back(planned);
    add_probes(site, original != originals_.end() ? original->second : site);
  }

  PlanImage& image_;
  const Constraints& constraints_;
  const PlanSettings& settings_;
  const PlanImage* first_;
  std::map<Site, SiteId> ids_;
  std::map<Site, Site> originals_;  // by twin
  std::set<Site> blind_;
  std::set<Site> mid_update_;
  std::set<Site> ruled_;
  std::vector<PlannedSite> sites_{1};
  std::vector<Ahead> ahead_;
  std::vector<PlannedRule> rules_;
  std::vector<SiteId> site_lists_;
};

PlanImage::PlanImage(const Constraints& constraints, const PlanSettings& settings, const PlanImage* first) {
  Planner(*this, constraints, settings, first).lay_out();
}

}  // namespace retread
