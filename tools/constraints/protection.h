// The constraints that one run is under, which may change while it runs.
#pragma once

#include <cstring>

#include "constraints/file/plan_store.h"
#include "tools/launch/shared_session.h"

namespace retread {

class Protection {
 public:
  // Sets up `session`.
  Protection(SharedSession& session, const Constraints& constraints, const PlanSettings& settings);

  // Returns the sites that the new constraints would have had probed from the start. They stay unprotected,
  // because the program's code cannot be rewritten again. Throws a UserError, and then changes nothing.
  std::set<Site> replace(const Constraints& constraints);
  void set_enforcement(Enforcement enforcement);
  // Switches it off for a moment, or back to what it was, unless there is no room for that plan.
  void suspend(bool suspended);

  [[nodiscard]] Enforcement enforcement() const { return settings_.enforcement; }
  [[nodiscard]] Plan plan() const { return store_.current(); }
  [[nodiscard]] int plan_file() const { return store_.descriptor(); }
  [[nodiscard]] std::size_t protected_sites() const { return protected_sites_; }
  [[nodiscard]] std::size_t unprotected_sites() const {
    return current().totals().shared_sites - protected_sites_;
  }
  // All that the run has been under, to describe its sites with.
  [[nodiscard]] const Constraints& all_constraints() const { return all_; }

 private:
  // Throws a UserError.
  std::uint64_t plan_for(Enforcement enforcement);

  [[nodiscard]] const Constraints& current() const { return reloaded_ ? *reloaded_ : all_; }

  PlanSettings settings_;
  std::optional<Constraints> reloaded_;
  Constraints all_;
  PlanImage first_;
  PlanStore store_{first_};
  std::map<Enforcement, std::uint64_t> stored_;  // the plans for `current()`
  std::size_t protected_sites_ = first_.choice().accesses.size();
};

}  // namespace retread
