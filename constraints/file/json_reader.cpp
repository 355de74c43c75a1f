#include "common/text_file.h"
#include "constraints/file/json_format.h"
#include "constraints/file/json_node.h"
#include "recorder/recording/module_identity.h"

namespace retread {
namespace {

BuildId read_build_id(const JsonNode& node) {
  const std::optional<BuildId> id = parse_build_id(node.text());
  if (!id) node.reject("is no build id");
  return *id;
}

Trait read_trait(const JsonNode& node) {
  const auto* known = std::ranges::find(trait_names, node.text(), &TraitName::name);
  if (known == trait_names.end()) node.reject(fmt::format("(\"{}\") is not a trait", node.text()));
  return known->trait;
}

FrameRule read_frame(const JsonNode& node) {
  node.allow_only({"base", "offset", "saved_rbp"});
  const std::string base = node["base"].text();
  if (base != "rsp" && base != "rbp") node["base"].reject("is neither rsp nor rbp");
  return {base == "rsp" ? FrameRule::Base::sp : FrameRule::Base::bp,
          static_cast<std::int32_t>(node["offset"].number(0, INT32_MAX)),
          static_cast<std::int32_t>(node["saved_rbp"].number(INT32_MIN, 0))};
}

std::chrono::milliseconds read_stall_limit(const JsonNode& node) {
  return std::chrono::milliseconds(node.number(0, Constraints::longest_stall_limit.count()));
}

class Reader {
 public:
  Constraints read(const JsonNode& root) {
    root.allow_only({"format", "version", "stall_limit_ms", "modules", "sites", "rules", "curve"});
    if (const auto limit = root.find("stall_limit_ms")) {
      constraints_.stall_limit = read_stall_limit(*limit);
    }
    for (const char* key : {"modules", "sites"}) root[key];
    for (const JsonNode& module : root.list("modules")) read_module(module);
    for (const JsonNode& site : root.list("sites")) read_site(site);
    for (const JsonNode& rule : root.list("rules")) read_rule(rule);
    for (const JsonNode& point : root.list("curve")) {
      point.allow_only({"run", "sites", "dependences", "cutpoints"});
      const auto count = [&](const char* key) {
        return static_cast<std::size_t>(point[key].number(0, INT64_MAX));
      };
      constraints_.curve[count("run")] = {count("sites"), count("dependences"), count("cutpoints")};
    }
    return std::move(constraints_);
  }

 private:
  void read_module(const JsonNode& node) {
    node.allow_only({"name", "path", "build_id", "contents_hash", "program"});
    const BuildId id = read_build_id(node["build_id"]);
    if (!by_name_.emplace(node["name"].text(), id).second) node["name"].reject("is used twice");
    const JsonNode hash = node["contents_hash"];
    constraints_.modules[id] = {node["path"].text(), hash.hexadecimal(hash.text()), node["program"].flag()};
  }

  [[nodiscard]] Site site_named(const JsonNode& node) const {
    const std::string name = node.text();
    const std::size_t plus = name.rfind("+0x");
    if (plus == std::string::npos)
      node.reject(fmt::format("(\"{}\") is not of the form MODULE+0xOFFSET", name));
    const auto module = by_name_.find(std::string_view(name).substr(0, plus));
    if (module == by_name_.end())
      node.reject(fmt::format("(\"{}\") names a module that is not listed", name));
    return {module->second, node.hexadecimal(std::string_view(name).substr(plus + 3))};
  }

  void read_site(const JsonNode& node) {
    node.allow_only({"site", "source", "function", "variable", "declared", "traits", "size", "executions",
                     "rate", "predecessors", "follows", "allowed", "twins", "ahead", "frame", "anchor"});
    SiteFacts facts;
    for (const auto& [key, member] : text_keys) facts.*member = node.text_at(key);
    facts.anchor = node.text_at("anchor");
    if (const auto rate = node.find("rate")) facts.rate = rate->number(0, INT64_MAX);
    if (const auto size = node.find("size")) facts.size = size->number(0, longest_tracked_access);
    if (const auto executions = node.find("executions")) facts.executions = executions->number(0, INT64_MAX);
    if (const auto frame = node.find("frame")) facts.frame = read_frame(*frame);
    for (const JsonNode& trait : node.list("traits")) facts.traits |= read_trait(trait);
    for (const auto& [key, member] : list_keys) {
      for (const JsonNode& other : node.list(key)) (facts.*member).insert(site_named(other));
    }
    for (const JsonNode& ahead : node.list("ahead")) {
      ahead.allow_only({"site", "distance", "certain"});
      facts.ahead[{site_named(ahead["site"]), ahead["distance"].number(INT64_MIN, INT64_MAX)}] =
          ahead["certain"].flag();
    }
    // A site that is listed twice, as after a merge of two branches, has the facts of both lines.
    constraints_.merge(site_named(node["site"]), std::move(facts));
  }

  [[nodiscard]] Rule::Region read_region(const JsonNode& node) const {
    node.allow_only({"from", "to", "access"});
    const auto listed = [this](const JsonNode& name) {
      if (!constraints_.sites.contains(site_named(name))) name.reject("is not among the sites");
      return site_named(name);
    };
    const std::optional<JsonNode> to = node.find("to");
    return {listed(node["from"]), to ? std::optional(listed(*to)) : std::nullopt, listed(node["access"])};
  }

  void read_rule(const JsonNode& node) {
    node.allow_only({"origin", "kind", "first", "second", "distance", "stall_limit_ms"});
    constexpr auto first_origin = static_cast<std::size_t>(ViolationKind::hot_fix);
    const auto origin =
        node["origin"].one_of<std::size_t>(std::span(violation_kind_names).subspan(first_origin));
    Rule rule{.origin = static_cast<ViolationKind>(first_origin + origin),
              .kind = node["kind"].one_of<RuleKind>(rule_kind_names),
              .regions = {read_region(node["first"]), read_region(node["second"])}};
    if (rule.kind == RuleKind::order && !rule.regions[0].to) node["first"].reject("has no \"to\"");
    if (const auto distance = node.find("distance")) rule.distance = distance->number(INT32_MIN, INT32_MAX);
    if (const auto limit = node.find("stall_limit_ms")) rule.stall_limit = read_stall_limit(*limit);
    constraints_.rules.insert(rule);
  }

  Constraints constraints_;
  std::map<std::string, BuildId, std::less<>> by_name_;
};

}  // namespace

Constraints parse_constraints(std::string_view bytes) {
  const boost::json::value document = parse_json(as_plain_text(bytes));
  const JsonNode root(document);
  const std::optional<JsonNode> format = document.is_object() ? root.find("format") : std::nullopt;
  if (!format || format->text() != constraints_format_name) {
    throw UserError("it is not a constraints file", "'retread learn' makes one");
  }
  const std::int64_t version = root["version"].number(1, INT64_MAX);
  if (version > constraints_format_version) {
    throw UserError(fmt::format("it has format version {}, and this retread reads version {}", version,
                                constraints_format_version),
                    "use a newer retread, or learn into a new file");
  }
  return Reader().read(root);
}

}  // namespace retread
