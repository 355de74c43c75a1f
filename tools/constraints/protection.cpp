#include "tools/constraints/protection.h"

#include "common/user_error.h"

namespace retread {

Protection::Protection(SharedSession& session, const Constraints& constraints, const PlanSettings& settings)
    : settings_(settings), all_(constraints), first_(constraints, settings) {
  stored_[settings.enforcement] = PlanStore::first_plan;
  session->watcher = Watcher::enforcer;
  session.set_sparse_sites(first_.probes());
  session.set_attachment(store_.attachment());
}

std::set<Site> Protection::replace(const Constraints& constraints) {
  const auto is_known = [this](const auto& entry) { return all_.modules.contains(entry.first); };
  if (!constraints.sites.empty() && !all_.modules.empty() &&
      std::ranges::none_of(constraints.modules, is_known)) {
    throw UserError("it was learned from another build than the one that is running");
  }
  const PlanImage image(constraints, settings_, &first_);
  if (constraints != current()) {
    stored_ = {{settings_.enforcement, store_.add(image)}};
    store_.switch_to(stored_[settings_.enforcement]);
    reloaded_ = constraints;
    all_.merge(constraints);
    protected_sites_ = image.choice().accesses.size();
  }

  const PlanImage unhindered(constraints, settings_);
  std::set<Site> out_of_reach;
  std::ranges::set_difference(unhindered.choice().accesses, image.choice().accesses,
                              std::inserter(out_of_reach, out_of_reach.end()));
  for (const Rule& rule : unhindered.enforced_rules()) {
    if (!image.enforced_rules().contains(rule)) out_of_reach.insert(rule.regions[1].access);
  }
  return out_of_reach;
}

std::uint64_t Protection::plan_for(Enforcement enforcement) {
  if (const auto found = stored_.find(enforcement); found != stored_.end()) return found->second;
  PlanSettings settings = settings_;
  settings.enforcement = enforcement;
  const std::uint64_t plan = store_.add(PlanImage(current(), settings, &first_));
  return stored_[enforcement] = plan;
}

void Protection::set_enforcement(Enforcement enforcement) {
  if (enforcement == settings_.enforcement) return;
  store_.switch_to(plan_for(enforcement));
  settings_.enforcement = enforcement;
}

void Protection::suspend(bool suspended) {
  try {
    store_.switch_to(plan_for(suspended ? Enforcement::off : settings_.enforcement));
  } catch (const UserError&) {
    // The plan in force is always stored, so this leaves it on.
  }
}

}  // namespace retread
