#include <fmt/core.h>

#include <utility>

#include "common/messages.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/json_format.h"
#include "constraints/file/planner.h"
#include "recorder/recording/module_identity.h"
#include "tools/constraints/commands.h"

namespace retread {
namespace {

void print_site(const Site& site, const SiteFacts& facts, const Constraints& constraints, const Plan& plan) {
  const SiteId id = plan.find(site);
  fmt::print("  {:5} {}{}\n", access_name(facts), constraints.place_of(site),
             facts.has(trait_racy) ? ", racy" : "");
  if (!plan.has(id, trait_leads)) {
    fmt::print("          never runs before another thread's access\n");
  } else if (!plan.has(id, trait_first)) {
    fmt::print("          never runs before a write\n");
  }
  for (const Site& other : facts.allowed)
    fmt::print("          may come into the LifeTx of {}\n", constraints.place_of(other));
  if (!plan.has(id, trait_keeps_pset)) {
    fmt::print("          PSet not enforced, because a predecessor is not probed\n");
    return;
  }
  for (const Site& other : facts.predecessors)
    fmt::print("          may follow {}\n", constraints.place_of(other));
}

void print_rule(const Rule& rule, const Constraints& constraints, bool enforced) {
  const auto extent = [&](const Rule::Region& region) {
    if (region.to == region.from) return constraints.place_of(region.from);
    return fmt::format("from {} to {}", constraints.place_of(region.from),
                       region.to ? constraints.place_of(*region.to) : "the end of its thread");
  };
  fmt::print("  {}{}\n", name_of(rule.origin),
             enforced ? "" : ", not enforced: it is too hot for the budget, or one too many");
  if (rule.kind == RuleKind::order) {
    fmt::print("          {}\n          waits for {}{}\n", constraints.place_of(rule.regions[1].from),
               extent(rule.regions[0]), rule.distance ? ", on the same object" : "");
  } else if (rule.regions[0] == rule.regions[1]) {
    fmt::print("          one thread at a time {}\n", extent(rule.regions[0]));
  } else {
    fmt::print("          {}\n          never overlaps {}\n", extent(rule.regions[1]),
               extent(rule.regions[0]));
  }
}

void print_unprotected(const Constraints& constraints, const ProbeChoice& choice, bool for_budget) {
  const char* heading = for_budget ? "\nUnprotected, because they run too often for the budget:\n"
                                   : "\nUnprotected, because they work through bulk data:\n";
  for (const auto& [site, facts] : constraints.sites) {
    if (!facts.has(trait_shared) || choice.accesses.contains(site) ||
        deserves_probe(facts.traits) != for_budget)
      continue;
    fmt::print("{}  {:5} {}{}, up to {} executions\n", std::exchange(heading, ""), access_name(facts),
               constraints.place_of(site), facts.has(trait_racy) ? ", racy" : "", facts.executions);
  }
}

}  // namespace

void show_constraints(const std::string& path, Overhead overhead) {
  const Constraints constraints = load_constraints(path);
  const PlanImage image(constraints, {.overhead = overhead});
  const Totals totals = constraints.totals();
  const ProbeChoice& choice = image.choice();
  const std::size_t protected_sites = choice.accesses.size();

  fmt::print("constraints  {}\n", printable(path));
  for (const auto& [id, module] : constraints.modules) {
    fmt::print("{:12} {} (build id {})\n", module.is_program ? "program" : "library", printable(module.path),
               build_id_text(id));
  }
  fmt::print("shared sites {}: {} protected, {} unprotected\n", totals.shared_sites, protected_sites,
             totals.shared_sites - protected_sites);
  fmt::print("PSets        {}\n", counted(totals.dependences, "dependence"));
  fmt::print("LifeTxes     {}\n", counted(totals.cutpoints, "cutpoint"));
  fmt::print("stall limit  {} ms\n", constraints.stall_limit.count());
  fmt::print("budget       {}; the probes would have cost about {:.1f}% in training\n",
             overhead.percent == Overhead::unlimited ? "none" : fmt::format("{:g}%", overhead.percent),
             choice.estimated_percent);

  if (!constraints.rules.empty()) fmt::print("\nRules:\n");
  for (const Rule& rule : constraints.rules)
    print_rule(rule, constraints, image.enforced_rules().contains(rule));
  if (protected_sites != 0) fmt::print("\nProtected sites:\n");
  for (const auto& [site, facts] : constraints.sites) {
    if (choice.accesses.contains(site)) print_site(site, facts, constraints, image.plan());
  }
  if (totals.cutpoints != 0) fmt::print("\nCutpoints:\n");
  for (const auto& [site, facts] : constraints.sites) {
    if (facts.has(trait_cutpoint)) fmt::print("  {}\n", constraints.place_of(site));
  }
  print_unprotected(constraints, choice, true);
  print_unprotected(constraints, choice, false);
}

}  // namespace retread
