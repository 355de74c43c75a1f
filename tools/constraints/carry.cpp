// `retread carry`: moves constraints over to a new build of their program.
#include <fmt/core.h>

#include <filesystem>

#include "common/messages.h"
#include "common/user_error.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/json_format.h"
#include "recorder/recording/module_identity.h"
#include "tools/constraints/annotate.h"
#include "tools/constraints/code_map.h"
#include "tools/constraints/commands.h"

namespace retread {
namespace {

// Carries one module's sites, and all that names them.
class Carrier {
 public:
  Carrier(const Constraints& old, const BuildId& old_id, const std::string& path)
      : old_(old), old_id_(old_id), code_(path) {
    const ModuleIdentity identity = identify_module(path);
    const std::optional<BuildId> id = parse_build_id(identity.build_id);
    if (!id) throw UserError(fmt::format("{} has no build id", path), "link it with -Wl,--build-id");
    new_id_ = *id;
    carried_.stall_limit = old.stall_limit;
    carried_.curve = old.curve;
    carried_.modules = old.modules;
    carried_.modules.erase(old_id);
    carried_.modules[new_id_] = {path, identity.contents_hash, old.modules.at(old_id).is_program};
    Symbols symbols;
    for (const std::uint64_t address : code_.variables()) {
      if (const std::optional<Variable> variable = symbols.variable_at(path, address))
        variables_.emplace(variable->name, address);
    }
  }

  Constraints carry() {
    for (const auto& [site, facts] : old_.sites) {
      if (site.module != old_id_) continue;
      ++sites_;
      const std::optional<std::uint64_t> offset = code_.find(facts.anchor);
      if (offset) moves_[site] = {new_id_, *offset};
    }
    if (moves_.empty() && sites_ != 0) {
      throw UserError(
          fmt::format("none of the {} of {} was found in {}", counted(sites_, "site"), old_.name_of(old_id_),
                      carried_.modules[new_id_].path),
          "both builds need debug information (-g) and the same compiler options; otherwise learn anew");
    }
    Constraints moved_part;
    for (const auto& [site, facts] : old_.sites) {
      const std::optional<Site> moved = moved_to(site);
      if (!moved) {
        say(fmt::format(
            "not carried: {} {}: {}", access_name(facts), old_.place_of(site),
            facts.anchor.empty() ? "it was learned without debug information" : "its code has changed"));
        continue;
      }
      Constraints one;
      one.sites[*moved] = carry_facts(site, facts);
      (site.module == old_id_ ? moved_part : carried_).merge(one);
    }
    moved_part.modules = carried_.modules;
    annotate(moved_part);
    carried_.merge(moved_part);
    for (const Rule& rule : old_.rules) carry_rule(rule);
    say(fmt::format("{}: {} of {} carried over, {} not", carried_.name_of(new_id_), moves_.size(),
                    counted(sites_, "site"), sites_ - moves_.size()));
    return carried_;
  }

 private:
  [[nodiscard]] std::optional<Site> moved_to(const Site& site) const {
    if (site.module != old_id_) return site;
    const auto move = moves_.find(site);
    return move == moves_.end() ? std::nullopt : std::optional(move->second);
  }

  // Where the site's variable now lies.
  [[nodiscard]] std::optional<std::int64_t> data_of(const Site& site) const {
    const std::string& variable = old_.facts_of(site).variable;
    const std::size_t plus = std::min(variable.rfind('+'), variable.size());
    const std::string name = variable.substr(0, plus);
    if (variables_.count(name) != 1) return std::nullopt;
    return variables_.find(name)->second + std::strtoull(variable.c_str() + plus, nullptr, 10);
  }

  // Fields keep their distances, or their anchors would have changed. The linker moves variables at will.
  [[nodiscard]] std::optional<std::int64_t> new_distance(const Site& from, const Site& to,
                                                         std::int64_t distance) const {
    const bool in_variables = !old_.facts_of(from).variable.empty() && !old_.facts_of(to).variable.empty();
    if (from.module != old_id_ || distance == 0 || !in_variables) return distance;
    const std::optional<std::int64_t> start = data_of(from);
    const std::optional<std::int64_t> end = data_of(to);
    return start && end ? std::optional(*end - *start) : std::nullopt;
  }

  [[nodiscard]] SiteFacts carry_facts(const Site& site, const SiteFacts& old) const {
    SiteFacts facts = old;
    for (const auto set : site_sets) {
      (facts.*set).clear();
      for (const Site& other : old.*set) {
        if (const std::optional<Site> moved = moved_to(other)) (facts.*set).insert(*moved);
      }
    }
    // It would wait for an access that is no longer seen.
    if (facts.sources.size() != old.sources.size() || facts.predecessors.size() != old.predecessors.size()) {
      facts.traits |= trait_first | trait_leads;
    }
    facts.ahead.clear();
    for (const auto& [key, certain] : old.ahead) {
      const auto& [later, distance] = key;
      const bool varies =
          std::ranges::count(old.ahead, later, [](const auto& one) { return one.first.first; }) > 1;
      const std::optional<Site> moved = moved_to(later);
      const std::optional<std::int64_t> now = varies ? distance : new_distance(site, later, distance);
      if (moved && now) facts.ahead[{*moved, *now}] = certain;
    }
    if (const std::optional<std::int64_t> data = data_of(site); data && site.module == old_id_) {
      facts.data = {new_id_, static_cast<std::uint64_t>(*data)};
    }
    return facts;
  }

  void carry_rule(Rule rule) {
    if (!std::ranges::all_of(rule.sites(), [this](const Site& site) { return moved_to(site).has_value(); })) {
      return say(fmt::format("not carried: the {} rule for {}", name_of(rule.origin),
                             old_.place_of(rule.regions[1].access)));
    }
    for (Rule::Region& region : rule.regions) {
      region = {moved_to(region.from).value(), region.to ? moved_to(*region.to) : std::nullopt,
                moved_to(region.access).value()};
    }
    carried_.rules.insert(rule);
  }

  const Constraints& old_;
  BuildId old_id_;
  BuildId new_id_;
  CodeMap code_;
  std::multimap<std::string, std::uint64_t> variables_;
  std::map<Site, Site> moves_;
  std::size_t sites_ = 0;
  Constraints carried_;
};

bool is_learned_build(const std::string& path, const Constraints& constraints) {
  const std::uint64_t hash = identify_module(path).contents_hash;
  return std::ranges::any_of(constraints.modules,
                             [hash](const auto& entry) { return entry.second.contents_hash == hash; });
}

// The module that `path` is a new build of: the one with its file name, or else the only one.
BuildId old_build_of(const std::string& path, const Constraints& constraints) {
  std::vector<BuildId> namesakes;
  std::vector<BuildId> programs;
  for (const auto& [id, module] : constraints.modules) {
    if (module.file_name() == std::filesystem::path(path).filename()) namesakes.push_back(id);
    if (module.is_program) programs.push_back(id);
  }
  const std::vector<BuildId>& fitting = namesakes.empty() ? programs : namesakes;
  if (fitting.size() != 1) {
    throw UserError(fmt::format("cannot tell which of the learned modules {} replaces", path),
                    "give it that module's file name; 'retread show' lists them");
  }
  return fitting.front();
}

Constraints carried_over(Constraints constraints, std::vector<std::string> builds) {
  if (builds.empty()) {
    for (const auto& [id, module] : constraints.modules) {
      if (std::error_code absent; std::filesystem::exists(module.path, absent)) builds.push_back(module.path);
    }
  }
  bool rebuilt = false;
  for (const std::string& build : builds) {
    if (is_learned_build(build, constraints)) continue;
    rebuilt = true;
    constraints =
        Carrier(constraints, old_build_of(build, constraints), std::filesystem::canonical(build)).carry();
  }
  if (!rebuilt) say("nothing has been rebuilt, so the constraints stay as they are");
  return constraints;
}

}  // namespace

int run_carry(Arguments arguments) {
  Options options(
      {.command = "carry",
       .usages = {"-c FILE -o NEW-FILE [BUILD...]"},
       .description =
           "Carries constraints over to new builds of a program or its libraries, by source position,\n"
           "and names those that no longer fit. Without BUILD, looks at the paths in FILE.",
       .example = "retread carry -c server-1.4.constraints -o server-1.5.constraints build/server"});
  std::string file;
  std::string output;
  options.text("constraints,c", "FILE", file, "the constraints of the old build");
  options.text("output,o", "NEW-FILE", output, "where the result goes: a new file, or FILE itself");
  Operands operands = options.parse(arguments);
  operands.names.insert(operands.names.end(), operands.command.begin(), operands.command.end());
  if (file.empty()) options.reject("-c FILE is missing");
  if (output.empty()) options.reject("-o NEW-FILE is missing");
  const Constraints old = load_constraints(file);
  std::error_code absent;
  const bool in_place = std::filesystem::equivalent(file, output, absent);
  update_constraints_file(output, [&](Constraints& constraints) {
    if (!in_place && constraints != Constraints()) {
      throw UserError(fmt::format("{} holds constraints already", output),
                      "name a new file, and 'retread merge' the two if you want both");
    }
    constraints = carried_over(in_place ? constraints : old, operands.names);
  });
  return 0;
}

}  // namespace retread
