// Keeps a running program to its constraints. It knows nothing of probes, so tests can drive it from ordinary
// threads. Each call is made on the thread that the Worker stands for.
#pragma once

#include "constraints/enforcement/gate.h"
#include "constraints/enforcement/rate_watch.h"
#include "constraints/rules/provoker.h"
#include "constraints/rules/rule_keeper.h"

namespace retread {

class Enforcer {
 public:
  Enforcer(const Plan& plan, Mailbox& mailbox, Ledger::StackSender send_stack = nullptr);

  // Null when the enforcer has run out of room.
  Worker* thread_created(Worker* parent, ThreadId child, Address stack, std::size_t size);
  void thread_ended(Worker& worker, Address handle);
  void forked(Worker* survivor);
  void process_ending() { ledger_.report_counts(); }

  // Until `access_done`, no other thread passes an access to the same line.
  void access(Worker& worker, SiteId site, Address address, std::size_t size, AccessKind kind);
  void access_done(Worker& worker);
  void mark(Worker& worker, SiteId site);
  // Whether the site's probes of that kind will never be needed again.
  bool is_retired(SiteId site, ProbeKind kind);
  // Whether some thread may be between the two probes of an access at this site.
  bool is_in_use(SiteId site);

  void before_sync(Worker& worker, SiteId site, const SyncCall& call);
  void after_sync(Worker& worker, SiteId site, const SyncCall& call, int result);
  void waiting(Worker& worker, WaitKind kind);
  void allocated(Address block, std::size_t size);
  void freeing(Worker& worker, SiteId site, Address block, std::size_t size);

 private:
  // The site under which to track a call: SiteId::unknown unless it is probed and switched on.
  SiteId tracked(SiteId site);
  void arrive(Worker& worker, SiteId site);
  void yield_if_urged(Worker& worker, SiteId top);
  void cut(Worker& worker, SiteId site);
  void obey_rules(Worker& worker, SiteId site, Address address);
  void track_sync(Worker& worker, SiteId site, const SyncCall& call);
  // Whether to look at what the thread does. Notices a new plan.
  bool is_on();
  void adopt(const PlanHeader& plan);
  [[nodiscard]] bool tracks() const { return plan_.header().tracks_locations; }
  bool is_skipped(SiteId site) { return plan_.has(site, trait_dropped) || ledger_[site].off; }

  const Plan& plan_;
  Workers workers_;
  Ledger ledger_;
  Tracker tracker_{plan_, workers_, ledger_};
  Gate gate_{plan_, workers_, ledger_, tracker_};
  RateWatch rates_{plan_, ledger_};
  RuleKeeper rules_{plan_, workers_, ledger_};
  Provoker provoker_;
  std::atomic<const PlanHeader*> adopted_{&plan_.header()};
};

}  // namespace retread
