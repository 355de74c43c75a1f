#include <fmt/format.h>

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
  if (!facts.source.empty()) fields.push_back(R"("source": )" + json_string(facts.source));
  if (!facts.function.empty()) fields.push_back(R"("function": )" + json_string(facts.function));
  Items traits;
  for (const auto& [trait, name] : trait_names) {
    if (facts.has(trait)) traits.push_back(json_string(name));
  }
  add_list(fields, "traits", traits);
  if (facts.size != 0) fields.push_back(fmt::format(R"("size": {})", facts.size));
  if (facts.executions != 0) fields.push_back(fmt::format(R"("executions": {})", facts.executions));
  add_list(fields, "predecessors", names_of(facts.predecessors, constraints));
  add_list(fields, "follows", names_of(facts.sources, constraints));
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
  return fmt::format(
      "{{\n  \"format\": \"{}\",\n  \"version\": {},\n  \"stall_limit_ms\": {},\n  \"modules\": {},\n  "
      "\"sites\": {}\n}}\n",
      constraints_format_name, constraints_format_version, constraints.stall_limit.count(), block(modules),
      block(sites));
}

}  // namespace retread
