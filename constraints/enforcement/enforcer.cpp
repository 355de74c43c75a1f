#include "constraints/enforcement/enforcer.h"

namespace retread {
namespace {

// Such a call uses its object until it returns, so a LifeTx that ends with it must last that long. Otherwise
// the thread that waits could destroy the lock under it.
bool releases(SyncRole role) { return role == SyncRole::unlock || role == SyncRole::wake; }

}  // namespace

Enforcer::Enforcer(const Plan& plan, Mailbox& mailbox, Ledger::StackSender send_stack)
    : plan_(plan), ledger_(plan, mailbox, send_stack) {
  if (!tracker_.locations().usable() || plan.header().sites > Ledger::most_sites) ledger_.stop_protecting();
}

bool Enforcer::is_on() {
  if (ledger_.has_failed()) return false;
  const PlanHeader& plan = plan_.header();
  if (adopted_.load(std::memory_order_relaxed) != &plan) [[unlikely]] {
    adopt(plan);
  }
  return plan.enforcement != Enforcement::off;
}

void Enforcer::adopt(const PlanHeader& plan) {
  const PlanHeader& before = *adopted_.exchange(&plan);
  if (&before == &plan) return;
  ledger_.forbid_all_again();
  rules_.start_afresh();
  if (before.enforcement == Enforcement::off || !before.tracks_locations) {
    tracker_.locations().mistrust_everything();
  }
}

Worker* Enforcer::thread_created(Worker* parent, ThreadId child, Address stack, std::size_t size) {
  if (parent != nullptr) commit(*parent);
  Worker* worker = ledger_.has_failed() ? nullptr : workers_.add(child);
  if (worker == nullptr) {
    ledger_.stop_protecting();
    return nullptr;
  }
  worker->stack_begin = stack;
  worker->stack_end = stack + size;
  allocated(stack, size);
  return worker;
}

void Enforcer::thread_ended(Worker& worker, Address handle) {
  access_done(worker);
  commit(worker);
  rules_.thread_ended(worker);
  workers_.wake_all_on(handle);
  worker.announce_progress();
  worker.alive = false;
}

void Enforcer::forked(Worker* survivor) {
  for (Worker& worker : workers_.in_use()) {
    worker.sleepers = 0;
    if (&worker == survivor) continue;
    worker.alive = false;
    worker.queued_at = 0;
    worker.queued_since = 0;
    worker.need = Worker::Need::none;
    worker.line_held = nullptr;
  }
  ledger_.forget_counts();
  rules_.forked();
  if (tracker_.locations().usable()) tracker_.locations().forget_everything();
}

bool Enforcer::is_retired(SiteId site, ProbeKind kind) {
  const SiteState& state = ledger_[site];
  return (kind == ProbeKind::mark ? state.hot : state.off) && !plan_.has(site, trait_ruled);
}

bool Enforcer::is_in_use(SiteId site) {
  return std::ranges::any_of(
      workers_.in_use(), [site](const Worker& worker) { return worker.alive && worker.accessing == site; });
}

SiteId Enforcer::tracked(SiteId site) {
  return plan_.has(site, trait_probed) && !ledger_[site].off.load(std::memory_order_relaxed)
             ? site
             : SiteId::unknown;
}

void Enforcer::arrive(Worker& worker, SiteId site) {
  if (!plan_.has(site, trait_probed)) return;
  if (!ledger_[site].has_run.load(std::memory_order_relaxed)) ledger_[site].has_run = true;
  worker.last_site.store(site, std::memory_order_relaxed);
  worker.commit_when_done = !plan_.has(site, trait_continues) || ledger_[site].ends_lifetx;
}

void Enforcer::obey_rules(Worker& worker, SiteId site, Address address) {
  if (!plan_.has(site, trait_ruled)) return;
  provoker_.arrive(plan_.header().provocation, worker, site);
  rules_.before(worker, site, address);
  worker.ruled_site = site;
  worker.ruled_address = address;
}

void Enforcer::access(Worker& worker, SiteId site, Address address, std::size_t size, AccessKind kind) {
  // The second half of a range probe.
  if (Lock* line = std::exchange(worker.line_held, nullptr)) line->unlock();
  if (!is_on() || size == 0) return;
  if (plan_.has(site, trait_probed)) worker.finishing.store(false, std::memory_order_relaxed);
  if (worker.ruled_site != site) obey_rules(worker, site, address);
  if (tracked(site) != SiteId::unknown) {
    rates_.count(worker, site, weight_of_access(size, gate_.ahead_of(site).size()));
    gate_.pass(worker, {.site = site, .stalled_at = site, .address = address, .size = size, .kind = kind});
  }
  arrive(worker, site);
}

void Enforcer::access_done(Worker& worker) {
  if (std::exchange(worker.commit_when_done, false)) {
    worker.finishing.store(true, std::memory_order_relaxed);
    commit(worker);
  }
  if (Lock* line = std::exchange(worker.line_held, nullptr)) line->unlock();
  if (worker.cycle) [[unlikely]] {
    Violation violation = *worker.cycle;
    worker.cycle.reset();
    if (!worker.cycle_is_sealed) ledger_.offer_rollback(worker, violation, false);
    violation.outcome = Outcome::unresolved;
    ledger_.allow(worker, violation);
  }
  if (const SiteId site = std::exchange(worker.ruled_site, SiteId::unknown); site != SiteId::unknown) {
    rules_.after(worker, site, worker.ruled_address);
  }
}

void Enforcer::mark(Worker& worker, SiteId site) {
  if (!is_on()) return;
  rates_.count(worker, site, 1);
  cut(worker, site);
  if (plan_.has(site, trait_reads | trait_writes)) return;
  obey_rules(worker, site, 0);
  access_done(worker);
}

void Enforcer::cut(Worker& worker, SiteId site) {
  if (plan_.has(site, trait_cutpoint)) {
    commit(worker);
  } else if (plan_.has(site, trait_yieldpoint)) {
    yield_if_urged(worker, site);
  }
}

// Only the loop in which the waiter's time has gone may yield. A short one after a slow step is part of what
// that waiter must not interrupt.
void Enforcer::yield_if_urged(Worker& worker, SiteId top) {
  const std::int64_t now = worker.urged.load(std::memory_order_relaxed) ? kernel::now() : 0;
  const auto entered = std::span(worker.loops).first(worker.loops_entered);
  const auto loop = std::ranges::find(entered, top, &Worker::Loop::top);
  if (loop == entered.end()) {
    worker.loops_entered = std::min<std::uint32_t>(worker.loops_entered + 1, worker.loops.size());
    worker.loops[worker.loops_entered - 1] = {top, now};
  } else if (worker.hurried.load(std::memory_order_relaxed) ||
             (now != 0 && now - loop->since >= gate_.patience())) {
    commit(worker);
    worker.loops[0] = {top, 0};
    worker.loops_entered = 1;
  }
}

void Enforcer::begin_sync(Worker& worker, SiteId site, const SyncCall& call, bool recorded) {
  worker.finishing.store(false, std::memory_order_relaxed);
  if (call.op == SyncOp::cond_wait) worker.locks.remove(call.mutex);
  if (!is_on()) return;
  const SyncRole role = role_of(call.op);
  if (role == SyncRole::destroy) return freeing(worker, site, call.object, word_size);
  if (plan_.has(site, trait_ruled)) {
    obey_rules(worker, site, call.object);
    // The call is done only when it returns.
    worker.ruled_site = SiteId::unknown;
  }
  if (role == SyncRole::unlock) rules_.unlocking(worker, call.object);
  if ((role == SyncRole::wait || role == SyncRole::join) && call.patience != Patience::none) {
    if (plan_.has(site, trait_ruled)) rules_.after(worker, site, call.object);
    rules_.waits(worker);
  }
  if (tracks()) track_sync(worker, site, call, recorded);
}

void Enforcer::track_sync(Worker& worker, SiteId site, const SyncCall& call, bool recorded) {
  const SyncRole role = role_of(call.op);
  cut(worker, site);
  const SiteId known = tracked(site);
  if (known != SiteId::unknown)
    rates_.count(worker, site, weight_of_access(word_size, gate_.ahead_of(site).size()));
  Attempt attempt{.site = known, .stalled_at = known, .address = call.object};

  if (role == SyncRole::lock) {
    // Following a lock whose site is switched off would cost as much as before.
    if (is_skipped(site)) return;
    attempt.kind = access_kind_of(call.op);
    attempt.takes_lock = true;
    gate_.pass(worker, attempt, call.patience == Patience::forever);
  } else if (role == SyncRole::unlock) {
    if (is_skipped(site) && !recorded) return;
    tracker_.unlocked(worker, known, call.object, true);
  } else if (call.op == SyncOp::cond_signal || call.op == SyncOp::cond_broadcast) {
    gate_.pass(worker, attempt);
  } else if (role == SyncRole::wake || role == SyncRole::wait) {
    tracker_.force(worker, attempt);
  }
  if (call.op == SyncOp::cond_wait) tracker_.unlocked(worker, known, call.mutex, true);
  if (role != SyncRole::lock) arrive(worker, site);
  const bool commits_later = releases(role) && std::exchange(worker.commit_when_done, false);
  access_done(worker);
  worker.commit_when_done = commits_later;
  if (role == SyncRole::unlock || call.op == SyncOp::cond_wait) worker.announce_progress();

  if (role == SyncRole::wake || call.op == SyncOp::barrier_wait) workers_.wake_all_on(call.object);
  if ((role == SyncRole::wait || role == SyncRole::join) && call.patience != Patience::none) {
    worker.finishing.store(false, std::memory_order_relaxed);
    commit(worker);
    if (call.patience == Patience::forever) workers_.blocks_on(worker, call.object);
  }
}

void Enforcer::end_sync(Worker& worker, SiteId site, const SyncCall& call, int result) {
  worker.awaits.store(0, std::memory_order_relaxed);
  worker.wakeups.store(nullptr, std::memory_order_relaxed);
  const bool relocks = call.op == SyncOp::cond_wait;
  if (relocks || (role_of(call.op) == SyncRole::lock && lock_taken(result)))
    worker.locks.add(relocks ? call.mutex : call.object, !is_skipped(site));
  if (!is_on()) return;
  if (plan_.has(site, trait_ruled)) rules_.after(worker, site, call.object);
  if (releases(role_of(call.op))) return access_done(worker);
  if (!tracks() || (role_of(call.op) != SyncRole::lock && !relocks)) return;
  const SiteId known = tracked(site);
  if (!relocks && !lock_taken(result)) {
    tracker_.unlocked(worker, known, call.object, false);
    worker.announce_progress();
  } else if (!is_skipped(site)) {
    tracker_.force(worker, {.site = known,
                            .stalled_at = known,
                            .address = relocks ? call.mutex : call.object,
                            .kind = access_kind_of(call.op),
                            .takes_lock = true});
  }
  arrive(worker, site);
  access_done(worker);
}

void Enforcer::waiting(Worker& worker, WaitKind kind) {
  worker.finishing.store(false, std::memory_order_relaxed);
  if (kind == WaitKind::sleep) {
    worker.asleep.store(true, std::memory_order_relaxed);
    return worker.slept.store(true, std::memory_order_relaxed);
  }
  commit(worker);
  rules_.waits(worker);
}

void Enforcer::allocated(Address block, std::size_t size) {
  if (!is_on()) return;
  rules_.allocated(block, size);
  if (tracks()) tracker_.locations().reset(block, size);
}

void Enforcer::freeing(Worker& worker, SiteId site, Address block, std::size_t size) {
  if (!is_on()) return;
  cut(worker, site);
  if (tracks() && !plan_.has(site, trait_probed)) gate_.pass(worker, {.address = block, .size = size});
  access(worker, site, block, size, AccessKind::write);
  access_done(worker);
}

}  // namespace retread
