#include "tools/analyze/tested_orders.h"

#include <fmt/core.h>

#include <filesystem>

#include "analysis/messages.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/planner.h"
#include "tools/constraints/build_check.h"

namespace retread::analysis {
namespace {

std::uint64_t name_of_site(const Site& site) { return name_of(Spot{module_key(site.module), site.offset}); }

// `planned` are the traits by which `protect` goes.
std::uint64_t lore_of(Traits planned) {
  std::uint64_t lore = (planned & trait_cutpoint) != 0 ? lore_cut : 0;
  if ((planned & trait_probed) == 0) return (planned & trait_shared) != 0 ? lore | lore_ignored : lore;
  if ((planned & trait_leads) == 0) lore |= lore_follows;
  if ((planned & trait_first) == 0) lore |= lore_reads_written;
  return lore | lore_covered;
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
  const PlanImage image(constraints);
  const Plan plan = image.plan();
  std::vector<Memo> memos;
  for (const auto& [site, facts] : constraints.sites) {
    memos.push_back({key_of(Topic::tested, name_of_site(site)), lore_of(plan[plan.find(site)].traits)});
    for (const Site& predecessor : facts.predecessors) {
      memos.push_back({key_of(Topic::predecessor, name_of_site(site), name_of_site(predecessor)), 1});
    }
  }
  return memos;
}

}  // namespace retread::analysis
