// Keeps a running program to its constraints. It knows nothing of probes, so tests can drive it from ordinary
// threads. Each call is made on the thread that the Worker stands for.
#pragma once

#include <utility>

#include "constraints/enforcement/gate.h"
#include "constraints/enforcement/rate_watch.h"
#include "constraints/rules/provoker.h"
#include "constraints/rules/rule_keeper.h"
#include "runtime/sync_roles.h"

namespace retread {

class Enforcer {
 public:
  Enforcer(const Plan& plan, Mailbox& mailbox, Ledger::StackSender send_stack = nullptr);

  void offer_rollbacks_to(Ledger::RollbackOffer offer) { ledger_.offer_rollbacks_to(offer); }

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

  // Most of a server's calls on locks concern no constraint. If `make_call` makes such a call without
  // waiting, this stands for both of the next two. `traits` are those of its site.
  template <typename Call>
  [[gnu::always_inline]] bool sync_at_once(Worker& worker, Traits traits, SyncOp op, Address lock,
                                           Call make_call) {
    if (op == SyncOp::mutex_lock) {
      if (!passes_by(worker, traits, is_recorded(lock, traits)) || !make_call()) return false;
      worker.locks.add(lock, false);
      return true;
    }
    std::atomic<Address>* entry = worker.locks.unrecorded_entry(lock);
    if (!passes_by(worker, traits, entry == nullptr) || !make_call()) return false;
    entry->store(0, std::memory_order_relaxed);
    return true;
  }

  void before_sync(Worker& worker, SiteId site, const SyncCall& call) {
    const SyncRole role = role_of(call.op);
    const Traits traits = plan_.traits_of(site);
    bool recorded = true;
    if (role == SyncRole::unlock) recorded = worker.locks.remove(call.object);
    if (role == SyncRole::lock) recorded = is_recorded(call.object, traits);
    worker.passes_by = passes_by(worker, traits, recorded);
    if (!worker.passes_by) begin_sync(worker, site, call, recorded);
    if (role == SyncRole::lock && call.op != SyncOp::read_lock && call.patience == Patience::forever)
      worker.lock_wanted.store(call.object, std::memory_order_relaxed);
  }
  // `site` does not matter if the worker passes by.
  void after_sync(Worker& worker, SiteId site, const SyncCall& call, int result) {
    worker.lock_wanted.store(0, std::memory_order_relaxed);
    if (!std::exchange(worker.passes_by, false)) return end_sync(worker, site, call, result);
    if (role_of(call.op) == SyncRole::lock && lock_taken(result)) worker.locks.add(call.object, false);
  }
  void waiting(Worker& worker, WaitKind kind);
  void expect_signals() { workers_.expect_signals(); }
  void allocated(Address block, std::size_t size);
  void freeing(Worker& worker, SiteId site, Address block, std::size_t size);

 private:
  // Whether the location table must hear that a site with these traits takes the lock.
  bool is_recorded(Address lock, Traits traits) {
    return (traits & trait_dropped) == 0 && tracker_.locations().holds(lock);
  }
  static bool passes_by(const Worker& worker, Traits traits, bool recorded) {
    return !recorded && worker.regions == 0 &&
           (traits & (trait_probed | trait_ruled | trait_cutpoint | trait_yieldpoint)) == 0;
  }
  // The site under which to track a call: SiteId::unknown unless it is probed and switched on.
  SiteId tracked(SiteId site);
  void arrive(Worker& worker, SiteId site);
  void yield_if_urged(Worker& worker, SiteId top);
  void cut(Worker& worker, SiteId site);
  void obey_rules(Worker& worker, SiteId site, Address address);
  // For an unlock, `recorded` says whether the location table may show the lock as held.
  void begin_sync(Worker& worker, SiteId site, const SyncCall& call, bool recorded);
  void track_sync(Worker& worker, SiteId site, const SyncCall& call, bool recorded);
  void end_sync(Worker& worker, SiteId site, const SyncCall& call, int result);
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
