// `retread allow`: makes a logged dependence count as tested.
#include <fmt/core.h>

#include "common/messages.h"
#include "common/user_error.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/json_format.h"
#include "constraints/file/log_entry.h"
#include "tools/constraints/commands.h"

namespace retread {
namespace {

Site site_in(const Constraints& constraints, const LoggedPlace& place) {
  for (const auto& [site, facts] : constraints.sites) {
    if (LoggedPlace::of(site, constraints).identity() == place.identity()) return site;
  }
  throw UserError(fmt::format("the constraints have no site {} in build {:.8}…", place.site, place.build_id),
                  "use the constraints file that the log was written under");
}

// Returns what it has done.
std::string allow_entry(const LogEntry& entry, Constraints& constraints, bool spares_proven) {
  const bool is_notice = entry.kind >= ViolationKind::too_hot && entry.kind <= ViolationKind::protection_off;
  if (is_notice || !entry.site || (!entry.other && entry.kind <= ViolationKind::predecessor)) {
    throw UserError(fmt::format("{} is no dependence, but a {} entry", entry.id(), name_of(entry.kind)));
  }
  const Site site = site_in(constraints, *entry.site);
  const std::optional<Site> other =
      entry.other ? std::optional(site_in(constraints, *entry.other)) : std::nullopt;
  SiteFacts& facts = constraints.sites[site];
  if (entry.kind == ViolationKind::premature) {
    facts.traits |= trait_first | trait_leads;
    facts.sources.clear();
  } else if (entry.kind < ViolationKind::premature) {
    facts.predecessors.insert(other.value());
  }
  std::size_t count = 0;
  for (auto& [guard, known] : constraints.guards) {
    const auto has_region = [&guard = guard](const Site& access) {
      return std::ranges::count(guard.regions, access, &Region::access) != 0;
    };
    const bool is_of_kind =
        guard.origin == (entry.kind == ViolationKind::predecessor ? ViolationKind::lifetx : entry.kind);
    if (!is_of_kind || !has_region(site) || (other && !has_region(*other))) continue;
    if (known.standing == Standing::proven && spares_proven) continue;
    known.standing = Standing::allowed;
    ++count;
  }
  return fmt::format("{} is no longer held by {}", constraints.place_of(site),
                     counted(count, fmt::format("{} guard", name_of(entry.kind))));
}

}  // namespace

int run_allow(Arguments arguments) {
  Options options(
      {.command = "allow",
       .usages = {"-c FILE LOG ID...", "-c FILE LOG --all"},
       .description =
           "Allows dependences that 'retread protect' has logged, so that they cause no more stalls.\n"
           "Each line of the log has an ID, and 'retread report' prints it.",
       .example = "retread allow -c server.constraints violations.jsonl 3f9c01b2d4"});
  std::string file;
  bool all = false;
  options.text("constraints,c", "FILE", file, "the constraints file to change");
  options.flag("all", all, "allow all that the log holds, but keep hot-fixes, other rules and proven guards");
  const std::vector<std::string> names = options.parse(arguments).names;
  if (file.empty()) options.reject("-c FILE is missing");
  if (names.empty()) options.reject("LOG is missing");
  if (all == (names.size() > 1)) options.reject("give either IDs or --all");

  std::map<std::string, LogEntry> logged;
  read_log(names.front(), [&logged](const LogEntry& entry) { logged[entry.id()] = entry; });
  std::vector<std::string> ids(names.begin() + 1, names.end());
  for (const auto& [id, entry] : logged) {
    if (all && entry.kind <= ViolationKind::premature) ids.push_back(id);
  }
  load_constraints(file);
  std::vector<std::string> changes;
  update_constraints_file(file, [&](Constraints& constraints) {
    for (const std::string& id : ids) {
      const auto entry = logged.find(id);
      if (entry == logged.end()) {
        throw UserError(fmt::format("{} has no entry with the id {}", names.front(), id),
                        "'retread report' lists the ids");
      }
      changes.push_back(allow_entry(entry->second, constraints, all));
    }
  });
  for (const std::string& change : changes) say(change);
  if (changes.empty()) say(fmt::format("{} holds no dependence to allow", names.front()));
  return 0;
}

}  // namespace retread
