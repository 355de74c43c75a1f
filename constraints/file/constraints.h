// All that has been learned about a program: the contents of a constraints file.
#pragma once

#include <chrono>
#include <map>
#include <optional>
#include <set>
#include <string>

#include "constraints/guards/guard.h"

namespace retread {

struct ConstrainedModule {
  std::string path;
  std::uint64_t contents_hash = 0;  // see identify_module
  bool is_program = false;

  [[nodiscard]] std::string file_name() const { return path.substr(path.rfind('/') + 1); }
  auto operator<=>(const ConstrainedModule&) const = default;
};

struct SiteFacts {
  std::string source;  // "stats.c:88"; empty when unknown
  std::string function;
  std::string variable;  // "histogram" or "histogram+8": the static data that it touched first, if any
  std::string declared;  // "stats.c:12": where that is
  std::string anchor;    // what finds it again in another build; see AnchorMap
  Traits traits = 0;
  std::uint32_t size = 0;
  // The most in one run, rounded up to a power of two so that it seldom shows in a diff.
  std::uint64_t executions = 0;
  // The same for each second of the run's work.
  std::uint64_t rate = 0;
  std::set<Site> predecessors;
  // The accesses that it has followed, while it lacks trait_first or trait_leads.
  std::set<Site> sources;
  Site data;  // `variable`, until that has been looked up; not stored

  [[nodiscard]] bool has(Traits any) const { return (traits & any) != 0; }
  bool operator==(const SiteFacts&) const = default;
};

inline constexpr std::array site_sets{&SiteFacts::predecessors, &SiteFacts::sources};

// "read", "write", "lock" or "call".
std::string_view access_name(const SiteFacts& facts);

struct Totals {
  std::size_t shared_sites = 0;
  std::size_t dependences = 0;  // members of all PSets
  std::size_t cutpoints = 0;

  bool operator==(const Totals&) const = default;
};

struct Constraints {
  static constexpr std::chrono::milliseconds longest_stall_limit{60'000};

  std::chrono::milliseconds stall_limit{100};
  std::map<BuildId, ConstrainedModule> modules;
  // A site may name others that have no entry here, because they never touched shared data.
  std::map<Site, SiteFacts> sites;
  Guards guards;  // each of their sites has an entry in `sites`
  // The learning curve: the totals after each run, by its number.
  std::map<std::uint64_t, Totals> curve;

  void add(const Fact& fact);
  void add(const Guard& guard, const GuardFacts& facts);
  // Keeps the stall limit. The facts that result do not depend on the order of merging.
  void merge(const Constraints& other);
  void merge(const Site& site, SiteFacts facts);

  [[nodiscard]] std::set<BuildId> modules_named() const;
  [[nodiscard]] Totals totals() const;
  // Empty ones for a site that has no entry.
  [[nodiscard]] const SiteFacts& facts_of(const Site& site) const;
  // "stats.c:88 in add_size (server+0x12a4)", or as much of it as is known.
  [[nodiscard]] std::string place_of(const Site& site) const;
  // "ledger+0x12a4".
  [[nodiscard]] std::string name_of(const Site& site) const;
  // The module's file name, with part of its build id if another has the same.
  [[nodiscard]] std::string name_of(const BuildId& module) const;

  bool operator==(const Constraints&) const = default;
};

}  // namespace retread
