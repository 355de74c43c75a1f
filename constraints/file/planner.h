// Decides what of a constraints file is enforced, and lays that out for the runtime.
#pragma once

#include <vector>

#include "constraints/file/probe_budget.h"
#include "runtime/session.h"

namespace retread {

struct PlanSettings {
  Overhead overhead{};
  Enforcement enforcement = Enforcement::stall;
  bool sends_stacks = false;
  std::optional<std::pair<Site, Site>> provocation{};  // pause and intruder, both among the sites
  Inquiry inquiry{};
};

class PlanImage {
 public:
  // A plan that is to take the place of `first` in a running program has the same sites, and uses no probe
  // that `first` did not ask for.
  explicit PlanImage(const Constraints& constraints, const PlanSettings& settings = {},
                     const PlanImage* first = nullptr);

  [[nodiscard]] std::span<const std::byte> bytes() const { return bytes_; }
  // Valid as long as this object.
  [[nodiscard]] Plan plan() const { return Plan(bytes_); }
  [[nodiscard]] const std::vector<SparseSite>& probes() const { return probes_; }

  [[nodiscard]] const ProbeChoice& choice() const { return choice_; }
  [[nodiscard]] const std::set<Rule>& enforced_rules() const { return rules_; }

 private:
  class Planner;

  std::vector<std::byte> bytes_;
  std::vector<SparseSite> probes_;
  ProbeChoice choice_;
  ProbeChoice reachable_;  // the sites that the runtime hears of, chosen or not
  std::set<Rule> rules_;
};

}  // namespace retread
