#include "analysis/tested_orders.h"

#include <fmt/core.h>

#include <filesystem>

#include "analysis/in_process/messages.h"
#include "constraints/file/build_check.h"
#include "constraints/file/constraints_file.h"

namespace retread::analysis {
namespace {

std::uint64_t name_of_site(const Site& site) { return name_of(Spot{module_key(site.module), site.offset}); }

std::uint64_t lore_of(const SiteFacts& facts, const Constraints& constraints) {
  const std::uint64_t lore = facts.has(trait_cutpoint) ? lore_cut : 0;
  if (!deserves_probe(facts.traits)) return facts.has(trait_shared) ? lore | lore_ignored : lore;
  const auto is_followed = [&](const Site& source) {
    return deserves_probe(constraints.facts_of(source).traits);
  };
  if (facts.sources.empty() || !std::ranges::all_of(facts.sources, is_followed)) return lore | lore_covered;
  return lore | lore_covered | (facts.has(trait_leads) ? 0 : lore_follows) |
         (facts.has(trait_first | trait_writes) ? 0 : lore_reads_written);
}

}  // namespace

std::vector<Memo> tested_orders(const std::string& file, const Recording& recording) {
  const Constraints constraints = load_constraints(file);
  const Manifest& manifest = recording.manifest();
  const Program program{std::filesystem::path(manifest.working_folder) / manifest.path, manifest.arguments,
                        manifest.environment};
  if (!BuildCheck(file, constraints).check(program)) {
    throw UserError(fmt::format("{} was not learned from {}", file, program.path),
                    "learn constraints for the build that was recorded");
  }
  std::vector<Memo> memos;
  for (const auto& [site, facts] : constraints.sites) {
    memos.push_back({key_of(Topic::tested, name_of_site(site)), lore_of(facts, constraints)});
    for (const Site& predecessor : facts.predecessors) {
      memos.push_back({key_of(Topic::predecessor, name_of_site(site), name_of_site(predecessor)), 1});
    }
  }
  return memos;
}

}  // namespace retread::analysis
