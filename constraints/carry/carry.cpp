#include "constraints/carry/carry.h"

#include <fmt/core.h>

#include <filesystem>

#include "common/messages.h"
#include "common/user_error.h"
#include "constraints/carry/anchor_map.h"
#include "constraints/file/annotate.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/json_format.h"
#include "constraints/learning/windows/machine_code.h"
#include "recorder/recording/module_identity.h"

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
    machine_code_.add_module(new_id_, path);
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
    for (const auto& [guard, facts] : old_.guards) carry_guard(guard, facts);
    say(fmt::format("{}: {} of {} carried over, {} not", carried_.name_of(new_id_), moves_.size(),
                    counted(sites_, "site"), sites_ - moves_.size()));
    return carried_;
  }

  std::size_t lost_fixes = 0;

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
  [[nodiscard]] bool keeps_keys(const Guard& guard) const {
    std::set<std::string> variables;
    for (const Region& region : guard.regions) {
      const std::string& variable = old_.facts_of(region.entry).variable;
      variables.insert(variable.substr(0, variable.rfind('+')));
    }
    return variables.size() == 1;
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
    if (const std::optional<std::int64_t> data = data_of(site); data && site.module == old_id_) {
      facts.data = {new_id_, static_cast<std::uint64_t>(*data)};
    }
    return facts;
  }

  [[nodiscard]] std::set<Site> moved_all(const std::set<Site>& sites) const {
    std::set<Site> moved;
    for (const Site& site : sites) {
      if (const std::optional<Site> now = moved_to(site)) moved.insert(*now);
    }
    return moved;
  }

  std::optional<Region> moved_region(Region region) {
    const Site anchor = region.arm.value_or(region.entry);
    const std::set<Site> needed{anchor, region.entry, region.access};
    const std::set<Site> closers = moved_all(region.closers);
    if (moved_all(needed).size() != needed.size() || closers.size() != region.closers.size())
      return std::nullopt;
    if (region.arm) region.arm = moved_to(*region.arm);
    region.entry = moved_to(region.entry).value();
    region.access = moved_to(region.access).value();
    region.closers = closers;
    if (anchor.module == old_id_ && !region.exits.empty())
      region.exits = machine_code_.exits(moved_to(anchor).value(), closers);
    return region;
  }

  // Half a proven guard would only seem to protect. A presumed one keeps the regions that it can.
  void carry_guard(const Guard& old, GuardFacts facts) {
    Guard guard{old.origin,          old.keyed && keeps_keys(old), {},
                moved_all(old.cuts), moved_all(old.ends),          old.between_processes};
    for (const Region& region : old.regions) {
      std::optional<Region> moved = moved_region(region);
      if (moved && !guard.keyed) moved->offset = 0;
      if (moved) guard.regions.insert(*moved);
    }
    const bool is_whole = guard.regions.size() == old.regions.size() &&
                          guard.ends.size() == old.ends.size() &&
                          (!old.is_order() || guard.keyed == old.keyed);
    const bool is_proven = facts.standing == Standing::proven;
    if (!is_whole &&
        (is_proven || old.is_order() || guard.regions.empty() || guard.ends.size() != old.ends.size())) {
      lost_fixes += is_proven ? 1 : 0;
      const std::string place = old_.place_of(old.regions.begin()->access);
      if (is_proven)
        say(fmt::format("warning: LOST the {} for {}: the new build is not protected against its bug",
                        old.origin == ViolationKind::hot_fix ? "hot-fix" : "proven guard", place));
      if (!is_proven && facts.is_wanted())
        say(fmt::format("not carried: the {} guard for {}", name_of(old.origin), place));
      return;
    }
    for (const Window& window : std::exchange(facts.windows, {})) {
      const std::array sites{moved_to(window.first), moved_to(window.second), moved_to(window.intruder)};
      if (sites[0] && sites[1] && sites[2]) facts.windows.insert({*sites[0], *sites[1], *sites[2]});
    }
    facts.inner = moved_all(facts.inner);
    carried_.add(guard, facts);
  }

  const Constraints& old_;
  BuildId old_id_;
  BuildId new_id_;
  AnchorMap code_;
  MachineCode machine_code_;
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

Constraints carried_over(Constraints constraints, std::vector<std::string> builds, bool keeps_fixes) {
  if (builds.empty()) {
    for (const auto& [id, module] : constraints.modules) {
      if (std::error_code absent; std::filesystem::exists(module.path, absent)) builds.push_back(module.path);
    }
  }
  bool rebuilt = false;
  for (const std::string& build : builds) {
    if (is_learned_build(build, constraints)) continue;
    rebuilt = true;
    Carrier carrier(constraints, old_build_of(build, constraints), std::filesystem::canonical(build));
    constraints = carrier.carry();
    if (keeps_fixes && carrier.lost_fixes != 0) {
      throw UserError(
          fmt::format("{} would be lost, so nothing was written",
                      counted(carrier.lost_fixes, "hot-fix or proven guard", "hot-fixes or proven guards")),
          "if the bug is still there, run 'retread learn' or 'retread learn --avoid' on the new build");
    }
  }
  if (!rebuilt) say("nothing has been rebuilt, so the constraints stay as they are");
  return constraints;
}

}  // namespace

void carry_file(const std::string& file, const std::string& output, const std::vector<std::string>& builds,
                bool keeps_fixes) {
  const Constraints old = load_constraints(file);
  std::error_code absent;
  const bool in_place = std::filesystem::equivalent(file, output, absent);
  update_constraints_file(output, [&](Constraints& constraints) {
    if (!in_place && constraints != Constraints()) {
      throw UserError(fmt::format("{} holds constraints already", output),
                      "name a new file, and 'retread merge' the two if you want both");
    }
    constraints = carried_over(in_place ? constraints : old, builds, keeps_fixes);
  });
}

}  // namespace retread
