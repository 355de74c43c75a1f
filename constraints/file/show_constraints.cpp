#include "constraints/file/show_constraints.h"

#include "common/messages.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/json_format.h"
#include "constraints/guards/layout.h"
#include "recorder/recording/module_identity.h"

namespace retread {
namespace {

constexpr std::size_t most_lines_of_a_guard = 12;

std::string describe_site(const Site& site, const Constraints& constraints) {
  return fmt::format("{} {}", access_name(constraints.facts_of(site)), constraints.place_of(site));
}

void print_guard(const PlacedGuard& placed, const Constraints& constraints) {
  constexpr auto stakes =
      std::to_array<std::string_view>({"two objects used together", "one object used in steps",
                                       "a race, lost update, dead object or deadlock", "a misuse of libc"});
  const auto& [guard, facts, fate, is_forced, pauses] = placed;
  fmt::print("  {} {}, {}: {}; {}{}\n", name_of(facts.standing), name_of(guard.origin),
             std::array{"for the process", "for each object", "for all processes",
                        "for each object of all processes"}
                 .at((guard.keyed ? 1 : 0) + (guard.between_processes ? 2 : 0)),
             stakes.at(static_cast<std::size_t>(facts.stake)), counted(facts.window_count, "window"),
             facts.recording.empty() ? "" : "; fails in " + printable(facts.recording));
  std::set<std::string> lines;
  for (const Region& region : guard.regions)
    lines.insert(fmt::format("{:9} {}", name_of(region.role), describe_site(region.access, constraints)));
  for (std::size_t count = 0; const std::string& line : lines) {
    if (count++ < most_lines_of_a_guard) fmt::print("    {}\n", line);
  }
  if (lines.size() > most_lines_of_a_guard)
    fmt::print("    and {} more\n", lines.size() - most_lines_of_a_guard);
}

}  // namespace

void show_constraints(const std::string& path, Overhead overhead) {
  const Constraints constraints = load_constraints(path);
  std::vector<PlacedGuard> guards = place_guards(constraints, overhead);
  const Census census(guards, constraints);
  const Totals totals = constraints.totals();

  fmt::print("constraints  {}\n", printable(path));
  for (const auto& [id, module] : constraints.modules) {
    fmt::print("{:12} {} (build id {})\n", module.is_program ? "program" : "library", printable(module.path),
               build_id_text(id));
  }
  fmt::print("shared sites {}: {} protected, {} unprotected; the rest need no guard of their own\n",
             totals.shared_sites, census.protected_sites, census.unprotected_sites);
  fmt::print("PSets        {}\n", counted(totals.dependences, "dependence"));
  fmt::print("LifeTxes     {}\n", counted(totals.cutpoints, "cutpoint"));
  fmt::print("{}stall limit  {} ms\n", census.describe(), constraints.stall_limit.count());
  fmt::print(
      "budget       {}\n",
      overhead.percent == Overhead::unlimited
          ? "none"
          : fmt::format(
                "{:g}%; under load it may drop presumed guards, and 'retread control PID status' says which",
                overhead.percent));

  std::ranges::stable_sort(guards, std::greater(), [](const PlacedGuard& one) {
    return std::pair(one.facts.standing == Standing::proven, one.facts.stake);
  });
  const std::array<std::pair<Fate, std::string_view>, 3> sections{
      {{Fate::in_force, "Guards in force"},
       {Fate::foreseen, "Unprotected, because they run too often for the budget"},
       {Fate::unwanted, "Tested or allowed"}}};
  for (const auto& [fate, heading] : sections) {
    if (std::ranges::count(guards, fate, &PlacedGuard::fate) != 0) fmt::print("\n{}:\n", heading);
    for (const PlacedGuard& placed : guards) {
      if (placed.fate == fate) print_guard(placed, constraints);
    }
  }
}

}  // namespace retread
