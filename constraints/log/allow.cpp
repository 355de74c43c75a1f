#include "constraints/log/allow.h"

#include <fmt/core.h>

#include "common/messages.h"
#include "common/user_error.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/json_format.h"
#include "constraints/log/log_entry.h"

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

void allow_entries(const std::string& file, const std::string& log, std::vector<std::string> ids) {
  const bool all = ids.empty();
  std::map<std::string, LogEntry> logged;
  read_log(log, [&logged](const LogEntry& entry) { logged[entry.id()] = entry; });
  for (const auto& [id, entry] : logged) {
    if (all && entry.kind <= ViolationKind::premature) ids.push_back(id);
  }
  load_constraints(file);
  std::vector<std::string> changes;
  update_constraints_file(file, [&](Constraints& constraints) {
    for (const std::string& id : ids) {
      const auto entry = logged.find(id);
      if (entry == logged.end()) {
        throw UserError(fmt::format("{} has no entry with the id {}", log, id),
                        "'retread report' lists the ids");
      }
      changes.push_back(allow_entry(entry->second, constraints, all));
    }
  });
  for (const std::string& change : changes) say(change);
  if (changes.empty()) say(fmt::format("{} holds no dependence to allow", log));
}

}  // namespace retread
