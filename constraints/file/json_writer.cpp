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
  Items ahead;
  for (const auto& [key, certain] : facts.ahead) {
    ahead.push_back(fmt::format(R"({{"site": {}, "distance": {}, "certain": {}}})",
                                json_string(constraints.name_of(key.first)), key.second, certain));
  }
  add_list(fields, "ahead", ahead);
  if (facts.frame.base != FrameRule::Base::none) {
    fields.push_back(fmt::format(R"("frame": {{"base": "{}", "offset": {}, "saved_rbp": {}}})",
                                 facts.frame.base == FrameRule::Base::sp ? "rsp" : "rbp",
                                 facts.frame.frame_offset, facts.frame.saved_bp));
  }
  if (!facts.anchor.empty()) fields.push_back(R"("anchor": )" + json_string(facts.anchor));
  return fmt::format("{{{}}}", fmt::join(fields, ", "));
}

std::string rule_line(const Rule& rule, const Constraints& constraints) {
  const auto region = [&](const Rule::Region& one) {
    const auto name = [&](const Site& site) { return json_string(constraints.name_of(site)); };
    return fmt::format(R"({{"from": {}{}, "access": {}}})", name(one.from),
                       one.to ? R"(, "to": )" + name(*one.to) : "", name(one.access));
  };
  std::string line =
      fmt::format(R"({{"origin": "{}", "kind": "{}", "first": {}, "second": {})", name_of(rule.origin),
                  name_of(rule.kind), region(rule.regions[0]), region(rule.regions[1]));
  if (rule.distance) line += fmt::format(R"(, "distance": {})", *rule.distance);
  if (rule.stall_limit.count() != 0)
    line += fmt::format(R"(, "stall_limit_ms": {})", rule.stall_limit.count());
  return line + "}";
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
  Items rules;
  for (const Rule& rule : constraints.rules) rules.push_back(rule_line(rule, constraints));
  Items curve;
  for (const auto& [run, totals] : constraints.curve) {
    curve.push_back(fmt::format(R"({{"run": {}, "sites": {}, "dependences": {}, "cutpoints": {}}})", run,
                                totals.shared_sites, totals.dependences, totals.cutpoints));
  }
  Items members{fmt::format(R"("format": "{}")", constraints_format_name),
                fmt::format(R"("version": {})", constraints_format_version),
                fmt::format(R"("stall_limit_ms": {})", constraints.stall_limit.count()),
                R"("modules": )" + block(modules), R"("sites": )" + block(sites)};
  if (!rules.empty()) members.push_back(R"("rules": )" + block(rules));
  if (!curve.empty()) members.push_back(R"("curve": )" + block(curve));
  return fmt::format("{{\n  {}\n}}\n", fmt::join(members, ",\n  "));
}

}  // namespace retread
