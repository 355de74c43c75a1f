#include "constraints/enforcement/enforcer.h"

#include <utility>

#include "runtime/sync_roles.h"

namespace retread {
namespace {

// Prime, so that it does not keep step with a loop.
constexpr std::uint32_t accesses_per_sample = 61;
constexpr std::uint32_t samples_per_window = 4096;
// A window that fills faster than this costs more than a few percent of a core.
constexpr std::int64_t shortest_window = 500 * kernel::nanoseconds_per_millisecond;
constexpr std::uint32_t hot_samples = samples_per_window / 256;
constexpr std::uint32_t hot_windows_of_a_racy_site = 4;
constexpr std::uint32_t hot_windows_of_a_useful_site = 64;

}  // namespace

Enforcer::Enforcer(const Plan& plan, Mailbox& mailbox) : plan_(plan), ledger_(plan, mailbox) {
  if (!tracker_.locations().usable() || plan.header().sites > Ledger::most_sites) ledger_.stop_protecting();
}

Worker* Enforcer::thread_created(Worker* parent, ThreadId child, Address stack, std::size_t size) {
  if (parent != nullptr) commit(*parent);
  Worker* worker = ledger_.protecting() ? workers_.add(child) : nullptr;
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
  if (tracker_.locations().usable()) tracker_.locations().forget_everything();
}

void Enforcer::watch_rate(Worker& worker, SiteId site) {
  if (++worker.accesses % accesses_per_sample != 0) return;
  ++ledger_[site].recent_executions;
  if (++samples_ % samples_per_window == 0) switch_off_hot_sites();
}

void Enforcer::switch_off_hot_sites() {
  const std::int64_t now = kernel::now();
  const bool too_fast = now - window_began_.exchange(now) < shortest_window;
  for (std::uint32_t index = 1; index < plan_.header().sites; ++index) {
    const SiteId site{index};
    SiteState& state = ledger_[site];
    if (state.recent_executions.exchange(0) < hot_samples || !too_fast) continue;
    std::uint32_t tolerated = plan_.has(site, trait_racy) ? hot_windows_of_a_racy_site : 1;
    if (state.useful) tolerated = hot_windows_of_a_useful_site;
    if (++state.hot_windows >= tolerated) ledger_.switch_off(site, ViolationKind::too_hot);
  }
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

void Enforcer::access(Worker& worker, SiteId site, Address address, std::size_t size, AccessKind kind) {
  // The second half of a range probe.
  if (Lock* line = std::exchange(worker.line_held, nullptr)) line->unlock();
  if (!ledger_.protecting() || size == 0) return;
  if (tracked(site) != SiteId::unknown) {
    watch_rate(worker, site);
    gate_.pass(worker, {.site = site, .stalled_at = site, .address = address, .size = size, .kind = kind});
  }
  arrive(worker, site);
}

void Enforcer::access_done(Worker& worker) {
  if (std::exchange(worker.commit_when_done, false)) commit(worker);
  if (Lock* line = std::exchange(worker.line_held, nullptr)) line->unlock();
}

void Enforcer::mark(Worker& worker, SiteId site) {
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
  } else if (now != 0 && now - loop->since >= gate_.patience()) {
    commit(worker);
    worker.loops[0] = {top, 0};
    worker.loops_entered = 1;
  }
}

void Enforcer::before_sync(Worker& worker, SiteId site, const SyncCall& call) {
  if (!ledger_.protecting()) return;
  const SyncRole role = role_of(call.op);
  if (role == SyncRole::destroy) return freeing(worker, site, call.object, word_size);
  mark(worker, site);
  const SiteId known = tracked(site);
  if (known != SiteId::unknown) watch_rate(worker, site);
  Attempt attempt{.site = known, .stalled_at = known, .address = call.object};

  if (role == SyncRole::lock) {
    // Following a lock whose site is switched off would cost as much as before.
    if (ledger_[site].off) return;
    attempt.kind = access_kind_of(call.op);
    attempt.takes_lock = true;
    gate_.pass(worker, attempt, call.patience == Patience::forever);
  } else if (role == SyncRole::unlock) {
    if (ledger_[site].off && worker.locks_recorded == 0 && !worker.has_claims) return;
    if (worker.locks_recorded != 0) --worker.locks_recorded;
    tracker_.unlocked(worker, known, call.object, true);
  } else if (call.op == SyncOp::cond_signal || call.op == SyncOp::cond_broadcast) {
    gate_.pass(worker, attempt);
  } else if (role == SyncRole::wake || role == SyncRole::wait) {
    tracker_.force(worker, attempt);
  }
  if (call.op == SyncOp::cond_wait) tracker_.unlocked(worker, known, call.mutex, true);
  // A thread that waits for this one's lock looks again, after the commit if there is one.
  if (role != SyncRole::lock) arrive(worker, site);
  access_done(worker);
  if (role == SyncRole::unlock || call.op == SyncOp::cond_wait) worker.announce_progress();

  if (role == SyncRole::wake || call.op == SyncOp::barrier_wait) workers_.wake_all_on(call.object);
  if ((role == SyncRole::wait || role == SyncRole::join) && call.patience != Patience::none) {
    commit(worker);
    if (call.patience == Patience::forever) workers_.blocks_on(worker, call.object);
  }
}

void Enforcer::after_sync(Worker& worker, SiteId site, const SyncCall& call, int result) {
  worker.awaits.store(0, std::memory_order_relaxed);
  worker.wakeups.store(nullptr, std::memory_order_relaxed);
  const bool relocks = call.op == SyncOp::cond_wait;
  if (!ledger_.protecting() || (role_of(call.op) != SyncRole::lock && !relocks)) return;
  const SiteId known = tracked(site);
  if (!relocks && !lock_taken(result)) {
    tracker_.unlocked(worker, known, call.object, false);
    worker.announce_progress();
  } else if (!ledger_[site].off) {
    if (!relocks) ++worker.locks_recorded;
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
  if (kind != WaitKind::sleep) return commit(worker);
  worker.slept.store(true, std::memory_order_relaxed);
}

void Enforcer::allocated(Address block, std::size_t size) {
  if (ledger_.protecting()) tracker_.locations().reset(block, size);
}

void Enforcer::freeing(Worker& worker, SiteId site, Address block, std::size_t size) {
  mark(worker, site);
  if (ledger_.protecting() && !plan_.has(site, trait_probed))
    gate_.pass(worker, {.address = block, .size = size});
  access(worker, site, block, size, AccessKind::write);
  access_done(worker);
}

}  // namespace retread
