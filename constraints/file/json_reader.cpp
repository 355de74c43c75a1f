#include "common/json_node.h"
#include "common/text_file.h"
#include "constraints/file/json_format.h"
#include "constraints/file/migration.h"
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

std::chrono::milliseconds read_stall_limit(const JsonNode& node) {
  return std::chrono::milliseconds(node.number(0, Constraints::longest_stall_limit.count()));
}

ViolationKind read_origin(const JsonNode& node) {
  using enum ViolationKind;
  constexpr std::array origins{lifetx, premature, hot_fix, lock_order, descriptor};
  std::array<std::string_view, origins.size()> names;
  std::ranges::transform(origins, names.begin(), [](ViolationKind kind) { return name_of(kind); });
  return origins.at(node.one_of<std::size_t>(names));
}

class Reader {
 public:
  explicit Reader(bool is_old) : is_old_(is_old) {}

  Constraints read(const JsonNode& root) {
    root.allow_only(
        {"format", "version", "stall_limit_ms", "modules", "sites", is_old_ ? "rules" : "guards", "curve"});
    if (const auto limit = root.find("stall_limit_ms")) {
      constraints_.stall_limit = read_stall_limit(*limit);
    }
    for (const char* key : {"modules", "sites"}) root[key];
    for (const JsonNode& module : root.list("modules")) read_module(module);
    for (const JsonNode& site : root.list("sites")) read_site(site);
    for (const JsonNode& rule : root.list("rules")) read_rule(rule);
    for (const JsonNode& guard : root.list("guards")) read_guard(guard);
    if (is_old_) migrate(old_, constraints_);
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
    for (const JsonNode& trait : node.list("traits")) facts.traits |= read_trait(trait);
    for (const auto& [key, member] : list_keys) {
      for (const JsonNode& other : node.list(key)) (facts.*member).insert(site_named(other));
    }
    OldSite& old = old_.sites[site_named(node["site"])];
    for (const JsonNode& ahead : node.list("ahead")) old.ahead.insert(site_named(ahead["site"]));
    old.twins.merge(sites_named(node, "twins"));
    old.is_allowed |= !sites_named(node, "allowed").empty();
    // A site that is listed twice, as after a merge of two branches, has the facts of both lines.
    constraints_.merge(site_named(node["site"]), std::move(facts));
  }

  [[nodiscard]] std::set<Site> sites_named(const JsonNode& node, std::string_view key) const {
    std::set<Site> sites;
    for (const JsonNode& name : node.list(key)) sites.insert(site_named(name));
    return sites;
  }

  [[nodiscard]] OldRule::Side read_side(const JsonNode& node) const {
    node.allow_only({"from", "to", "access"});
    const auto listed = [this](const JsonNode& name) {
      if (!constraints_.sites.contains(site_named(name))) name.reject("is not among the sites");
      return site_named(name);
    };
    const std::optional<JsonNode> to = node.find("to");
    return {listed(node["from"]), to ? std::optional(listed(*to)) : std::nullopt, listed(node["access"])};
  }

  void read_rule(const JsonNode& node) {
    constexpr auto kinds = std::to_array<std::string_view>({"exclusion", "nesting", "order"});
    node.allow_only({"origin", "kind", "first", "second", "distance", "stall_limit_ms"});
    OldRule rule{.origin = read_origin(node["origin"]),
                 .is_order = node["kind"].one_of<std::size_t>(kinds) == kinds.size() - 1,
                 .sides = {read_side(node["first"]), read_side(node["second"])}};
    if (rule.is_order && !rule.sides[0].to) node["first"].reject("has no \"to\"");
    if (const auto distance = node.find("distance")) rule.distance = distance->number(INT32_MIN, INT32_MAX);
    if (const auto limit = node.find("stall_limit_ms")) rule.stall_limit = read_stall_limit(*limit);
    old_.rules.push_back(rule);
  }

  [[nodiscard]] Region read_region(const JsonNode& node) const {
    node.allow_only({"role", "arm", "entry", "access", "offset", "lasting", "closers", "exits"});
    Region region{.entry = site_named(node["entry"]),
                  .role = node["role"].one_of<Role>(role_names),
                  .access = site_named(node.find("access").value_or(node["entry"])),
                  .closers = sites_named(node, "closers"),
                  .exits = sites_named(node, "exits")};
    if (const auto arm = node.find("arm")) region.arm = site_named(*arm);
    if (const auto offset = node.find("offset")) region.offset = offset->number(INT64_MIN, INT64_MAX);
    if (const auto lasting = node.find("lasting")) region.lasting = lasting->flag();
    return region;
  }

  void read_guard(const JsonNode& node) {
    node.allow_only({"standing", "origin", "stake", "keyed", "between_processes", "stall_limit_ms",
                     "recording", "window_count", "windows", "waiting_percent", "inner", "cuts", "ends",
                     "regions"});
    Guard guard{read_origin(node["origin"]),
                node["keyed"].flag(),
                {},
                sites_named(node, "cuts"),
                sites_named(node, "ends")};
    if (const auto between = node.find("between_processes")) guard.between_processes = between->flag();
    for (const JsonNode& region : node.list("regions")) guard.regions.insert(read_region(region));
    if (guard.regions.empty()) node.reject("has no regions");
    const auto is_of_order = [](const Region& region) { return region.role >= Role::first; };
    if (std::ranges::any_of(guard.regions, is_of_order) && !std::ranges::all_of(guard.regions, is_of_order))
      node.reject("mixes the roles first and second with others");
    GuardFacts facts{.standing = node["standing"].one_of<Standing>(standing_names),
                     .stake = node["stake"].one_of<Stake>(stake_names),
                     .recording = node.text_at("recording"),
                     .inner = sites_named(node, "inner")};
    if (const auto share = node.find("waiting_percent")) facts.waiting_percent = share->number(0, 100);
    if (const auto count = node.find("window_count")) facts.window_count = count->number(0, UINT32_MAX);
    if (const auto limit = node.find("stall_limit_ms")) facts.stall_limit = read_stall_limit(*limit);
    for (const JsonNode& window : node.list("windows")) {
      window.allow_only({"first", "second", "intruder"});
      facts.windows.insert(
          {site_named(window["first"]), site_named(window["second"]), site_named(window["intruder"])});
    }
    constraints_.add(guard, facts);
  }

  bool is_old_;
  OldConstraints old_;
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
  return Reader(version < 3).read(root);
}

}  // namespace retread
