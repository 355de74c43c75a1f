#include "analysis/in_process/findings.h"

namespace retread::analysis {

void Findings::report(const Finding& finding) {
  constexpr std::size_t most_stacks = 64;
  const auto is_excused = [this](const Witness& witness) {
    return witness.form != Form::lock && is_benign(witness.address);
  };
  if (std::ranges::any_of(finding.witnesses, is_excused)) return;
  // Sums, so that it does not matter which thread came first.
  std::uint64_t sites = 0;
  std::uint64_t stacks = 0;
  for (const Witness& witness : finding.witnesses) {
    sites += key_of(witness.place.site, witness.form);
    stacks += key_of(witness.place.site, witness.place.calls);
  }
  std::vector<std::uint64_t>& seen = stacks_by_sites_[key_of(sites, finding.predicted)];
  if (seen.size() == most_stacks || std::ranges::find(seen, stacks) != seen.end()) return;
  seen.push_back(stacks);
  host_.found(finding);
}

}  // namespace retread::analysis
