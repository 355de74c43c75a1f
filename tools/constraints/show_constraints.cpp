#include <fmt/core.h>

#include "common/messages.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/json_format.h"
#include "constraints/file/planner.h"
#include "recorder/recording/module_identity.h"
#include "tools/constraints/commands.h"

namespace retread {
namespace {

// "stats.c:88 in add_size (server+0x12a4)", or as much of it as is known.
std::string place_of(const Site& site, const Constraints& constraints) {
  const auto found = constraints.sites.find(site);
  std::string place = found == constraints.sites.end() ? "" : found->second.source;
  if (found != constraints.sites.end() && !found->second.function.empty()) {
    place += (place.empty() ? "in " : " in ") + found->second.function;
  }
  return place.empty() ? constraints.name_of(site)
                       : fmt::format("{} ({})", printable(place), constraints.name_of(site));
}

void print_rules(const Site& site, const SiteFacts& facts, const Constraints& constraints, const Plan& plan) {
  const SiteId id = plan.find(site);
  fmt::print("  {:5} {}{}\n", access_name(facts), place_of(site, constraints),
             facts.has(trait_racy) ? ", racy" : "");
  if (!plan.has(id, trait_leads)) {
    fmt::print("          never runs before another thread's access\n");
  } else if (!plan.has(id, trait_first)) {
    fmt::print("          never runs before a write\n");
  }
  if (!plan.has(id, trait_keeps_pset)) {
    fmt::print("          PSet not enforced, because a predecessor is not probed\n");
    return;
  }
  for (const Site& other : facts.predecessors)
    fmt::print("          may follow {}\n", place_of(other, constraints));
}

}  // namespace

void show_constraints(const std::string& path) {
  const Constraints constraints = load_constraints(path);
  const PlanImage image(constraints);
  const Totals totals = constraints.totals();
  const auto is_protected = [](const auto& entry) { return deserves_probe(entry.second.traits); };
  const std::size_t protected_sites = std::ranges::count_if(constraints.sites, is_protected);

  fmt::print("constraints  {} (format version {})\n", printable(path), constraints_format_version);
  for (const auto& [id, module] : constraints.modules) {
    fmt::print("{:12} {} (build id {})\n", module.is_program ? "program" : "library", printable(module.path),
               build_id_text(id));
  }
  fmt::print("shared sites {}: {} protected, {} unprotected\n", totals.shared_sites, protected_sites,
             totals.shared_sites - protected_sites);
  fmt::print("PSets        {}\n", counted(totals.dependences, "dependence"));
  fmt::print("LifeTxes     {}\n", counted(totals.cutpoints, "cutpoint"));
  fmt::print("stall limit  {} ms\n", constraints.stall_limit.count());

  if (protected_sites != 0) fmt::print("\nProtected sites:\n");
  for (const auto& [site, facts] : constraints.sites) {
    if (deserves_probe(facts.traits)) print_rules(site, facts, constraints, image.plan());
  }
  if (totals.cutpoints != 0) fmt::print("\nCutpoints:\n");
  for (const auto& [site, facts] : constraints.sites) {
    if (facts.has(trait_cutpoint)) fmt::print("  {}\n", place_of(site, constraints));
  }
  if (protected_sites != totals.shared_sites)
    fmt::print("\nUnprotected, because they work through bulk data:\n");
  for (const auto& [site, facts] : constraints.sites) {
    if (!facts.has(trait_shared) || deserves_probe(facts.traits)) continue;
    fmt::print("  {:5} {}, up to {} executions\n", access_name(facts), place_of(site, constraints),
               facts.executions);
  }
}

}  // namespace retread
