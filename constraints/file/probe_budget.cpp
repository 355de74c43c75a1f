#include "constraints/file/probe_budget.h"

#include <vector>

namespace retread {
namespace {

// Of an access whose line another core has used. Rates are rounded up, which leaves a margin.
constexpr double seconds_per_probe = 100e-9;
// The rest is left for stalls, and for following system calls, locks and the heap.
constexpr double share_of_probes = 0.5;
constexpr double worth_of_a_race = 8;
// Two writes that race are seldom harmless, so their sites may spend this much time's budget in a shorter
// run.
constexpr double seconds_granted_to_collisions = 10;

struct Candidate {
  double price;  // for what it is worth
  double probes_per_second;
  Site site;
  bool is_mark;

  auto operator<=>(const Candidate&) const = default;
};

}  // namespace

std::int64_t Overhead::probes_per_second() const {
  return static_cast<std::int64_t>(percent / 100 * share_of_probes / seconds_per_probe);
}

ProbeChoice choose_probes(const Constraints& constraints, Overhead overhead, const ProbeChoice* only) {
  std::vector<Candidate> candidates;
  for (const auto& [site, facts] : constraints.sites) {
    // A file of version 1 has no rates.
    auto rate = static_cast<double>(facts.rate != 0 ? facts.rate : facts.executions);
    if (facts.has(trait_collides))
      rate = std::min(rate, static_cast<double>(facts.executions) / seconds_granted_to_collisions);
    if (deserves_probe(facts.traits) && (only == nullptr || only->accesses.contains(site))) {
      const double cost =
          rate * weight_of_access(facts.size, std::min(facts.ahead.size(), most_foreseen)) / marks_per_access;
      candidates.push_back({cost / (facts.has(trait_racy) ? worth_of_a_race : 1), cost, site, false});
    }
    if (facts.has(trait_cutpoint | trait_yieldpoint) && !facts.has(trait_call) &&
        (only == nullptr || only->marks.contains(site))) {
      // In an inner loop a mark would end a LifeTx that has long been over.
      candidates.push_back(
          {facts.has(trait_bulk) ? rate : rate / marks_per_access, rate / marks_per_access, site, true});
    }
  }
  std::ranges::sort(candidates);

  ProbeChoice choice;
  double spent = 0;
  for (const Candidate& candidate : candidates) {
    const bool fits =
        spent + candidate.probes_per_second <= static_cast<double>(overhead.probes_per_second());
    if (!fits || overhead.percent == 0) continue;
    spent += candidate.probes_per_second;
    (candidate.is_mark ? choice.marks : choice.accesses).insert(candidate.site);
  }
  if (choice.accesses.empty()) return {};
  choice.estimated_percent = spent * seconds_per_probe * 100;
  return choice;
}

}  // namespace retread
