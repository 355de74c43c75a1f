#include "constraints/enforcement/gate.h"

#include <utility>

namespace retread {
namespace {

using Then = Tracker::Then;

constexpr std::int64_t microsecond = 1000;
constexpr std::int64_t shortest_nap = 50 * microsecond;
constexpr std::int64_t longest_nap = kernel::nanoseconds_per_millisecond;
// Threads overtake each other freely in waits shorter than this, because a strict queue would form a convoy.
constexpr std::int64_t queue_after = 200 * microsecond;
constexpr std::int64_t waits_per_access = 10;

// What successful waits for one site may cost. A sleeping holder slows nobody's work but the waiter's.
constexpr std::int64_t site_budget = 2 * kernel::nanoseconds_per_second;
constexpr std::int64_t least_cost = 10 * microsecond;
constexpr std::int64_t sleeper_discount = 16;
constexpr std::int64_t weight_of_race_free_order = 4;
constexpr std::int64_t weight_of_routine_work = 8;
constexpr std::int64_t weight_of_small_waits = 4;
constexpr std::uint32_t plain_stalls_of_a_habit = 3;

bool is_same_wait(const Obstacle& one, const std::optional<Obstacle>& other) {
  if (!other || one.kind != other->kind) return false;
  return one.kind == Obstacle::Kind::order || (one.holder == other->holder && one.lifetx == other->lifetx);
}

std::uint64_t edge_to(const Obstacle& obstacle) {
  return std::uint64_t{obstacle.holder} << 32U | obstacle.progress;
}

// Whether the access would read a value that another thread has yet to supply, or free what it has yet to
// use.
bool comes_too_early(const Violation& violation, const Plan& plan) {
  if (plan.has(violation.site, trait_frees)) return !plan.has(violation.site, trait_leads);
  return !plan.has(violation.site, trait_writes) &&
         (violation.kind == ViolationKind::premature || !plan.has(violation.site, trait_leads));
}

// A site that is properly synchronised, and yet has to wait again and again, has met a workload, not a bug.
std::int64_t cost_of_order(const Violation& violation, const Plan& plan) {
  if (!plan.has(violation.site, trait_racy)) return violation.nanoseconds * weight_of_race_free_order;
  return violation.nanoseconds / (comes_too_early(violation, plan) ? sleeper_discount : 1);
}

bool spin_for_progress(const Worker& holder, std::uint32_t seen) {
  for (int spins = 0; spins < 100; ++spins) {
    if (holder.progress.load(std::memory_order_relaxed) != seen) return true;
    __builtin_ia32_pause();
  }
  return false;
}

// Returns how many threads slept on the holder, this one included.
std::int64_t nap_until_progress(Worker& holder, std::uint32_t seen, std::int64_t waited, std::int64_t left) {
  if (spin_for_progress(holder, seen)) return 0;
  const std::int64_t sleepers = ++holder.sleepers;
  kernel::futex_wait(holder.progress, seen,
                     std::min(waited >= queue_after ? longest_nap : queue_after, left));
  --holder.sleepers;
  return sleepers;
}

// A LifeTx ends at its last probe. A call through the pointer that it read, a memcpy, or what libc does with
// its object is still to come, and the thread that it has just woken would often get there first.
void let_finish(const Worker& holder, std::int64_t patience) {
  const std::int64_t deadline = kernel::now() + patience;
  const std::int64_t enough = holder.processor_time() + queue_after;
  while (holder.finishing && holder.alive && holder.processor_time() < enough && kernel::now() < deadline)
    kernel::sleep_for(shortest_nap);
}

}  // namespace

void commit(Worker& worker) {
  worker.off_script = false;
  if (!worker.has_claims) return;
  worker.has_claims = false;
  worker.loops_entered = 0;
  worker.slept.store(false, std::memory_order_relaxed);
  worker.urged.store(false, std::memory_order_relaxed);
  worker.hurried.store(false, std::memory_order_relaxed);
  worker.began.store(++worker.lifetx, std::memory_order_relaxed);
  worker.announce_progress();
}

Attempt Gate::foreseen(const Attempt& attempt, const Ahead& ahead) const {
  // Inside a critical section it is too late to wait for order: the thread holds what the other one needs.
  return {.site = ahead.site,
          .stalled_at = attempt.site,
          .address = attempt.address + static_cast<Address>(ahead.distance),
          .size = plan_[ahead.site].size,
          .kind = plan_.has(ahead.site, trait_writes) ? AccessKind::write : AccessKind::read,
          .obeys_order = attempt.takes_lock && ahead.certain,
          .obeys_queue = attempt.obeys_queue};
}

// Looking ahead is most of what a probe costs. Where there is no data race, a lock's site has done it.
std::span<const Ahead> Gate::ahead_of(SiteId site) const {
  const std::span<const Ahead> ahead = plan_.ahead(site);
  if (!ledger_.has_outgrown_training() || plan_.has(site, trait_lock | trait_racy)) return ahead;
  const auto same_place = std::ranges::find(ahead, 0, &Ahead::distance);
  return {same_place, same_place == ahead.end() ? 0U : 1U};
}

std::optional<Obstacle> Gate::look_ahead(Worker& worker, const Attempt& attempt) {
  const std::optional<Obstacle> own = tracker_.check(worker, attempt, Then::nothing);
  // A conflict on data says more to the reader of the log than the conflict on its lock.
  if (own && (!attempt.takes_lock || own->kind == Obstacle::Kind::lock_held)) return own;
  for (const Ahead& ahead : ahead_of(attempt.site)) {
    if (ledger_[ahead.site].off) continue;
    Attempt later = foreseen(attempt, ahead);
    later.takes_lock = plan_.has(ahead.site, trait_lock);
    const std::optional<Obstacle> obstacle = tracker_.check(worker, later, Then::nothing);
    if (obstacle && (!own || obstacle->kind != Obstacle::Kind::lock_held)) return obstacle;
  }
  return own;
}

std::optional<Obstacle> Gate::try_pass(Worker& worker, const Attempt& attempt) {
  const std::span<const Ahead> all_ahead = ahead_of(attempt.site);
  if (all_ahead.empty()) return tracker_.check(worker, attempt, Then::record);
  std::optional<Obstacle> obstacle = look_ahead(worker, attempt);
  if (obstacle) return obstacle;

  // A thread that may yet block on a lock claims no data, which the lock's holder could need.
  const auto is_claimed = [&](const Ahead& ahead) {
    return plan_.has(ahead.site, trait_writes) &&
           (!attempt.takes_lock || plan_.has(ahead.site, trait_lock)) && !ledger_[ahead.site].off;
  };
  std::size_t reached = 0;
  for (; reached < all_ahead.size() && !obstacle; ++reached) {
    if (!is_claimed(all_ahead[reached])) continue;
    obstacle = tracker_.check(worker, foreseen(attempt, all_ahead[reached]), Then::intend);
  }
  if (!obstacle) obstacle = tracker_.check(worker, attempt, Then::record);
  if (!obstacle) return std::nullopt;
  // All or nothing: two threads that each kept half would wait for each other.
  for (const Ahead& ahead : all_ahead.first(reached)) {
    if (is_claimed(ahead)) tracker_.retract_intent(worker, foreseen(attempt, ahead));
  }
  worker.announce_progress();
  return obstacle;
}

void Gate::pass(Worker& worker, const Attempt& attempt, bool patient) {
  Passage passage{worker, attempt, patient, try_pass(worker, attempt)};
  if (!passage.obstacle) return;
  while (passage.obstacle) {
    const Obstacle obstacle = *passage.obstacle;
    if (!ledger_.protecting()) break;
    if (obstacle.kind == Obstacle::Kind::order) {
      wait_for_order(passage, obstacle);
    } else {
      wait_for_holder(passage, obstacle);
    }
  }
  if (worker.queued_since.exchange(0) == 0) return;
  worker.queued_at = 0;
  worker.announce_progress();
}

// Waiting for a thread that computes makes a parallel program serial. `paid_until` is that thread's processor
// time, so that being preempted on a busy machine does not count against it.
bool Gate::may_wait_for_work(const Worker& holder, bool races, std::int64_t& paid_until, std::int64_t now) {
  const bool outgrown = ledger_.has_outgrown_training();
  if (races && !outgrown) return true;
  const std::int64_t worked = holder.processor_time();
  if (paid_until == 0) paid_until = worked;
  if (outgrown && !races) {
    if (worked - paid_until < queue_after) return true;
    small_budget().spend((worked - std::exchange(paid_until, worked)) * weight_of_small_waits, now);
    return small_budget().left(now) >= queue_after;
  }
  if (worked - paid_until < longest_nap) return true;
  const Budget budget{work_debt_, (outgrown ? 1 : 4) * limit()};
  const bool affordable = budget.left(now) >= limit() / 16;
  const std::int64_t weight = plan_.has(holder.last_site, trait_recurs) ? weight_of_routine_work : 1;
  budget.spend((worked - std::exchange(paid_until, worked)) * weight, now);
  return affordable;
}

// To end a LifeTx between its read and its write would lose an update, so it gets a moment to end by itself.
// `since` is the holder's processor time when that moment began.
bool Gate::reprieve(Worker& holder, SiteId claimant, std::int64_t& since) const {
  if (since == 0 && !plan_.has(claimant, trait_mid_update) && !plan_.has(holder.last_site, trait_mid_update))
    return false;
  holder.hurried = true;
  if (since == 0) since = holder.processor_time();
  return holder.processor_time() - since < longest_nap;
}

void Gate::wait_for_holder(Passage& passage, const Obstacle& obstacle) {
  Worker& worker = passage.worker;
  Worker& holder = workers_[obstacle.holder];
  const bool is_claim = obstacle.kind == Obstacle::Kind::claim;
  if (only_observes() || (!passage.patient && !is_claim)) {
    return give_up_on_holder(passage, obstacle, 0, true);
  }
  // Most waits are for a critical section that is about to end, and are over before a system call would be.
  if (!is_claim && passage.began == 0 && spin_for_progress(holder, obstacle.progress)) {
    passage.obstacle = try_pass(worker, passage.attempt);
    if (!passage.obstacle) return;
  }

  const std::int64_t began = kernel::now();
  if (passage.began == 0) passage.began = began;
  std::int64_t allowed = std::clamp(Budget{lifetx_debt_, 3 * limit()}.left(began), limit() / 16, limit());
  if (obstacle.kind == Obstacle::Kind::queue) allowed = std::min(allowed, limit() / 5);
  const std::int64_t deadline = std::min(began + allowed, passage.began + waits_per_access * limit());
  std::int64_t now = began;
  std::int64_t company = 1;
  bool holder_slept = false;
  std::int64_t holders_work = 0;
  std::int64_t reprieved_at = 0;
  while (is_same_wait(obstacle, passage.obstacle) && ledger_.protecting()) {
    const Obstacle current = passage.obstacle.value_or(obstacle);
    worker.awaits = edge_to(current);
    // The thread that closes a cycle may be a moment away from finding its own obstacle gone.
    // Leaving a wait to the real lock breaks no cycle, and would let this thread in unchecked.
    const bool in_cycle =
        now - began >= (obstacle.kind == Obstacle::Kind::lock_held ? limit() / 4 : queue_after) &&
        workers_.in_cycle(worker);
    holder_slept |= holder.slept;
    const bool races = has_data_race(obstacle.violation.site);
    const bool is_plain = is_claim && !holder_slept && !races;
    const bool too_dear = is_claim && !holder_slept && now - began >= queue_after &&
                          !may_wait_for_work(holder, races, holders_work, now) &&
                          !reprieve(holder, current.violation.other, reprieved_at);
    if (in_cycle || too_dear || now >= deadline)
      return give_up_on_holder(passage, current, now - began, in_cycle);
    // What runs once, such as a teardown, can afford to see whether the holder's loop ends by itself.
    const bool is_rare = plan_.has(passage.attempt.site, trait_once);
    if (now - began >= (is_rare ? allowed * 3 / 4 : patience())) holder.urged = true;
    if (now - passage.began >= queue_after) {
      worker.queued_since = passage.began;
      tracker_.queue_up(worker, current.word);
    }
    company = std::max(company, nap_until_progress(holder, current.progress, now - began, deadline - now));
    now = kernel::now();
    if (is_claim && !is_plain && now - began >= queue_after && holder.lifetx != obstacle.lifetx) {
      let_finish(holder, std::min({now - began, patience(), deadline - now}));
      now = kernel::now();
    }
    passage.obstacle = try_pass(worker, passage.attempt);
  }
  worker.awaits = 0;
  if (!is_claim || holder.broken_lifetx == obstacle.lifetx || ledger_.allows(obstacle.violation)) return;
  Violation violation = obstacle.violation;
  violation.nanoseconds = now - began;
  count_avoided_claim(worker, violation, company, holder_slept, now);
}

// `company` is how many threads shared the wait.
void Gate::count_avoided_claim(const Worker& worker, const Violation& violation, std::int64_t company,
                               bool holder_slept, std::int64_t now) {
  const SiteId claimant = violation.other;
  const std::int64_t cost = violation.nanoseconds / company;
  const bool like_a_bug = holder_slept || has_data_race(violation.site);
  count_avoided(worker, violation, like_a_bug, now);
  charge(claimant, cost / (holder_slept ? sleeper_discount : 1), now);
  if (like_a_bug || !ledger_.has_outgrown_training()) return;
  small_budget().spend(std::max(cost, least_cost) * weight_of_small_waits, now);
  SiteState& state = ledger_[claimant];
  if (++state.plain_stalls >= plain_stalls_of_a_habit && !state.useful &&
      !plan_.has(claimant, trait_mid_update) && small_budget().left(now) < queue_after)
    ledger_.waive(claimant);
}

void Gate::give_up_on_holder(Passage& passage, const Obstacle& obstacle, std::int64_t waited, bool in_cycle) {
  Worker& worker = passage.worker;
  Worker& holder = workers_[obstacle.holder];
  worker.awaits = 0;
  if (obstacle.kind == Obstacle::Kind::lock_held) {
    // The real lock takes over the wait, so the edge stays in the graph until that call returns.
    if (obstacle.word == passage.attempt.address) worker.awaits = edge_to(obstacle);
    passage.obstacle = std::nullopt;
    return;
  }
  // With rollback, the verdict comes when the holder's LifeTx is over.
  const bool judged_later = ledger_.rolls_back() && obstacle.kind == Obstacle::Kind::claim;
  if (judged_later) ConflictCycles::overtake(holder);
  if (obstacle.kind == Obstacle::Kind::queue) {
    passage.attempt.obeys_queue = false;
  } else if (in_cycle) {
    allow(worker, obstacle.violation, waited, judged_later);
  } else if (std::uint32_t lifetx = obstacle.lifetx; holder.lifetx == lifetx) {
    // The holder lingers where training never saw it wait. Its LifeTx ends there, now and in future.
    holder.broken_lifetx = lifetx;
    if (!judged_later || limit() != 0) ledger_[holder.last_site].ends_lifetx = true;
    if (holder.lifetx.compare_exchange_strong(lifetx, lifetx + 1)) {
      holder.announce_progress();
      Budget{lifetx_debt_, 3 * limit()}.spend(waited, kernel::now());
      Violation violation = obstacle.violation;
      violation.outcome = judged_later ? Outcome::observed : Outcome::unresolved;
      violation.nanoseconds = waited;
      ledger_.missed(worker, violation);
    }
  }
  passage.obstacle = try_pass(worker, passage.attempt);
}

// A properly synchronised site that training saw often or in several orders, or that has been running without
// trouble, has most likely met one more harmless order.
bool Gate::is_routine(const Violation& violation) const {
  if (plan_.has(violation.site, trait_racy)) return false;
  const SiteState& state = ledger_[violation.site];
  if (state.has_run && !state.useful) return true;
  if (violation.kind == ViolationKind::predecessor && plan_.has(violation.site, trait_frequent)) return true;
  return plan_.has(violation.site, trait_leads) ||
         (violation.kind == ViolationKind::predecessor && plan_.predecessors(violation.site).size() > 1);
}

bool Gate::deserves_little(SiteId site) {
  return ledger_.has_outgrown_training() && !has_data_race(site) && !ledger_[site].useful &&
         !workers_.is_any_asleep();
}

bool Gate::is_pointless(const Worker& worker, const Violation& violation) const {
  // No access that another thread could make would do as this one's predecessor.
  if (violation.kind == ViolationKind::predecessor && plan_.predecessors(violation.site).empty()) return true;
  return only_observes() || (worker.off_script && !comes_too_early(violation, plan_));
}

void Gate::wait_for_order(Passage& passage, const Obstacle& obstacle) {
  Worker& worker = passage.worker;
  Violation violation = obstacle.violation;
  const bool needs_value = comes_too_early(violation, plan_);
  const Budget budget = needs_value || plan_.has(violation.site, trait_racy)
                            ? Budget{suspect_order_debt_, 3 * limit()}
                            : Budget{other_order_debt_, 2 * limit()};
  const std::int64_t began = kernel::now();
  if (passage.began == 0) passage.began = began;
  if (passage.order_began == 0) passage.order_began = began;
  const bool routine = is_routine(violation);
  const bool is_cheap = deserves_little(violation.site);
  std::int64_t allowed = std::min(routine ? patience() : limit(), budget.left(began));
  if (is_cheap) allowed = std::min(allowed, small_budget().left(began) / weight_of_small_waits);
  if (is_pointless(worker, violation)) allowed = 0;
  const auto pay = [&](std::int64_t until) {
    if (is_cheap) small_budget().spend((until - began) * weight_of_small_waits, until);
  };
  const std::int64_t deadline = passage.order_began + allowed;
  if (worker.queued_at.exchange(0) != 0) worker.announce_progress();
  worker.need = needs_value ? Worker::Need::value : Worker::Need::order;

  std::int64_t now = began;
  std::int64_t last_hope = began;
  int hopeless_looks = 0;
  while (is_same_wait(obstacle, passage.obstacle)) {
    // This is a wait for another thread, and the LifeTx may hold what that thread needs.
    if (needs_value && workers_.is_awaited(worker)) commit(worker);
    // One look may catch a thread on its way out of a wait.
    ++hopeless_looks;
    if (!workers_.is_awaited(worker) && workers_.can_be_helped(worker)) {
      hopeless_looks = 0;
      last_hope = now;
    }
    if (now >= deadline || (hopeless_looks > 2 && now - last_hope >= longest_nap)) {
      if (give_up_on_order(worker, passage.obstacle.value_or(obstacle), now - began, routine || is_cheap))
        budget.spend(now - began, now);
      pay(now);
      worker.off_script = true;
      worker.need = Worker::Need::none;
      passage.obstacle = try_pass(worker, passage.attempt);
      return;
    }
    kernel::sleep_for(std::min(std::clamp((now - began) / 4, shortest_nap, longest_nap), deadline - now));
    now = kernel::now();
    passage.obstacle = try_pass(worker, passage.attempt);
  }
  worker.need = Worker::Need::none;
  pay(now);
  if (ledger_.allows(violation)) return;
  violation.nanoseconds = now - began;
  count_avoided(worker, violation, needs_value && !routine, now);
  charge(violation.stalled_at, cost_of_order(violation, plan_), now);
}

bool Gate::give_up_on_order(const Worker& worker, const Obstacle& obstacle, std::int64_t waited,
                            bool seems_harmless) {
  Violation violation = obstacle.violation;
  violation.nanoseconds = waited;
  const Worker* other = obstacle.holder != 0 ? &workers_[obstacle.holder] : nullptr;
  const bool needs_value = comes_too_early(violation, plan_);
  // Where code runs again and again, most new orders are a new workload's. A race that loses a write shows as
  // a conflict cycle.
  const bool only_stores = plan_.has(violation.site, trait_writes) && !plan_.has(violation.site, trait_frees);
  const bool is_rare = violation.kind == ViolationKind::premature ? !plan_.has(violation.site, trait_frequent)
                                                                  : plan_.has(violation.site, trait_once);
  seems_harmless |= !is_rare && (only_stores || !plan_.has(violation.site, trait_racy));
  // Where one has overtaken the other's LifeTx, a conflict cycle decides.
  const bool judged_later = (!needs_value && ConflictCycles::is_overtaken(worker)) ||
                            (seems_harmless && other != nullptr && ConflictCycles::is_overtaken(*other));
  const bool is_too_late = !needs_value && other != nullptr && other->has_sealed(obstacle.lifetx) &&
                           worker.has_sealed(worker.began);
  if (!seems_harmless && !judged_later && !is_too_late && !worker.off_script)
    ledger_.offer_rollback(worker, violation, needs_value);
  return allow(worker, violation, waited, judged_later);
}

void Gate::count_avoided(const Worker& worker, const Violation& violation, bool like_a_bug,
                         std::int64_t now) {
  ledger_.avoided(worker, violation, now);
  if (!like_a_bug) return;
  for (const SiteId site : {violation.site, violation.other, violation.stalled_at})
    ledger_[site].useful = true;
}

bool Gate::allow(const Worker& worker, Violation violation, std::int64_t waited, bool judged_later) {
  violation.outcome = only_observes() || judged_later ? Outcome::observed : Outcome::unresolved;
  violation.nanoseconds = waited;
  return ledger_.allow(worker, violation);
}

void Gate::charge(SiteId site, std::int64_t cost, std::int64_t now) {
  const Budget budget{ledger_[site].debt_until, std::max(site_budget, 5 * limit())};
  budget.spend(std::max(cost, least_cost), now);
  if (budget.left(now) == 0) ledger_.switch_off(site, ViolationKind::too_slow);
}

}  // namespace retread
