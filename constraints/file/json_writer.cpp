#include <fmt/format.h>
#include <fmt/ranges.h>

#include <vector>

#include "common/messages.h"
#include "constraints/file/json_format.h"
#include "recorder/recording/module_identity.h"

namespace retread {
namespace {

using Items = std::vector<std::string>;

void add_list(Items& fields, std::string_view key, const Items& items) {
  if (!items.empty()) fields.push_back(fmt::format(R"("{}": [{}])", key, fmt::join(items, ", ")));
}

Items names_of(const std::set<Site>& sites, const Constraints& constraints) {
  Items names;
  for (const Site& site : sites) names.push_back(json_string(constraints.name_of(site)));
  return names;
}

std::string site_line(const Site& site, const SiteFacts& facts, const Constraints& constraints) {
  Items fields{R"("site": )" + json_string(constraints.name_of(site))};
  for (const auto& [key, member] : text_keys) {
    if (!(facts.*member).empty())
      fields.push_back(fmt::format(R"("{}": {})", key, json_string(facts.*member)));
  }
  Items traits;
  for (const auto& [trait, name] : trait_names) {
    if (facts.has(trait)) traits.push_back(json_string(name));
  }
  add_list(fields, "traits", traits);
  if (facts.size != 0) fields.push_back(fmt::format(R"("size": {})", facts.size));
  if (facts.executions != 0) fields.push_back(fmt::format(R"("executions": {})", facts.executions));
  if (facts.rate != 0) fields.push_back(fmt::format(R"("rate": {})", facts.rate));
  for (const auto& [key, member] : list_keys) add_list(fields, key, names_of(facts.*member, constraints));
  if (!facts.anchor.empty()) fields.push_back(R"("anchor": )" + json_string(facts.anchor));
  return fmt::format("{{{}}}", fmt::join(fields, ", "));
}

std::string region_line(const Region& region, const Constraints& constraints) {
  const auto name = [&](const Site& site) { return json_string(constraints.name_of(site)); };
  Items fields{fmt::format(R"("role": "{}")", name_of(region.role))};
  if (region.arm) fields.push_back(R"("arm": )" + name(*region.arm));
  fields.push_back(R"("entry": )" + name(region.entry));
  if (region.access != region.entry) fields.push_back(R"("access": )" + name(region.access));
  if (region.offset != 0) fields.push_back(fmt::format(R"("offset": {})", region.offset));
  if (region.lasting) fields.emplace_back(R"("lasting": true)");
  add_list(fields, "closers", names_of(region.closers, constraints));
  add_list(fields, "exits", names_of(region.exits, constraints));
  return fmt::format("\n      {{{}}}", fmt::join(fields, ", "));
}

std::string guard_lines(const Guard& guard, const GuardFacts& facts, const Constraints& constraints) {
  const auto name = [&](const Site& site) { return json_string(constraints.name_of(site)); };
  Items fields{fmt::format(R"("standing": "{}", "origin": "{}", "stake": "{}", "keyed": {})",
                           name_of(facts.standing), name_of(guard.origin), name_of(facts.stake),
                           guard.keyed)};
  if (guard.between_processes) fields.emplace_back(R"("between_processes": true)");
  if (facts.stall_limit.count() != 0)
    fields.push_back(fmt::format(R"("stall_limit_ms": {})", facts.stall_limit.count()));
  if (!facts.recording.empty()) fields.push_back(R"("recording": )" + json_string(facts.recording));
  fields.push_back(fmt::format(R"("window_count": {})", facts.window_count));
  Items windows;
  for (const auto& [first, second, intruder] : facts.windows)
    windows.push_back(fmt::format(R"({{"first": {}, "second": {}, "intruder": {}}})", name(first),
                                  name(second), name(intruder)));
  add_list(fields, "windows", windows);
  if (facts.waiting_percent != 0)
    fields.push_back(fmt::format(R"("waiting_percent": {})", facts.waiting_percent));
  add_list(fields, "inner", names_of(facts.inner, constraints));
  add_list(fields, "cuts", names_of(guard.cuts, constraints));
  add_list(fields, "ends", names_of(guard.ends, constraints));
  Items regions;
  for (const Region& region : guard.regions) regions.push_back(region_line(region, constraints));
  fields.push_back(fmt::format(R"("regions": [{}])", fmt::join(regions, ",")));
  return fmt::format("{{{}}}", fmt::join(fields, ", "));
}

std::string block(const Items& lines) {
  return lines.empty() ? "[]" : fmt::format("[\n    {}\n  ]", fmt::join(lines, ",\n    "));
}

}  // namespace

std::string json_string(std::string_view text) {
  std::string quoted = "\"";
  for (const char character : printable(text)) {
    if (character == '"' || character == '\\') quoted += '\\';
    quoted += character;
  }
  return quoted + '"';
}

std::string to_json(const Constraints& constraints) {
  Items modules;
  for (const auto& [id, module] : constraints.modules) {
    modules.push_back(fmt::format(
        R"({{"name": {}, "path": {}, "build_id": "{}", "contents_hash": "{:016x}", "program": {}}})",
        json_string(constraints.name_of(id)), json_string(module.path), build_id_text(id),
        module.contents_hash, module.is_program));
  }
  Items sites;
  for (const auto& [site, facts] : constraints.sites) sites.push_back(site_line(site, facts, constraints));
  Items guards;
  for (const auto& [guard, facts] : constraints.guards)
    guards.push_back(guard_lines(guard, facts, constraints));
  Items curve;
  for (const auto& [run, totals] : constraints.curve) {
    curve.push_back(fmt::format(R"({{"run": {}, "sites": {}, "dependences": {}, "cutpoints": {}}})", run,
                                totals.shared_sites, totals.dependences, totals.cutpoints));
  }
  Items members{fmt::format(R"("format": "{}")", constraints_format_name),
                fmt::format(R"("version": {})", constraints_format_version),
                fmt::format(R"("stall_limit_ms": {})", constraints.stall_limit.count()),
                R"("modules": )" + block(modules), R"("sites": )" + block(sites)};
  if (!guards.empty()) members.push_back(R"("guards": )" + block(guards));
  if (!curve.empty()) members.push_back(R"("curve": )" + block(curve));
  return fmt::format("{{\n  {}\n}}\n", fmt::join(members, ",\n  "));
}

}  // namespace retread
