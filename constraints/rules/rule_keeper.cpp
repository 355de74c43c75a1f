#include "constraints/rules/rule_keeper.h"

#include "constraints/enforcement/gate.h"
#include "runtime/base/private_memory.h"

namespace retread {
namespace {

constexpr Address bytes_per_line = 64;
constexpr unsigned words_per_line = bytes_per_line / word_size;
constexpr std::int64_t turns_per_entry = 10;
constexpr std::int64_t budget_of_learned_rule = 2 * kernel::nanoseconds_per_second;

// A rule about one region keeps any two threads apart.
bool conflict(const PlannedRule& rule, unsigned side, unsigned other_side) {
  return side != other_side || rule.regions[0].from == rule.regions[1].from;
}

std::uint64_t word_bit(Address address) { return std::uint64_t{1} << (address % bytes_per_line / word_size); }

bool is_for_line(std::uint64_t entry, Address address) {
  return entry >> words_per_line == address / bytes_per_line;
}

}  // namespace

void RuleKeeper::announce(State& state) {
  ++state.progress;
  if (state.sleepers != 0) kernel::futex_wake(state.progress);
}

// The caller holds the lock.
template <typename Predicate>
bool RuleKeeper::remove_occupants(State& state, Predicate leaves) {
  const auto end =
      std::remove_if(state.occupants.begin(), state.occupants.begin() + state.occupant_count, leaves);
  const auto staying = static_cast<std::uint32_t>(end - state.occupants.begin());
  return std::exchange(state.occupant_count, staying) != staying;
}

bool RuleKeeper::is_due(const Entry& entry) {
  if (entry.state.awaited != entry.rule.regions[0].to) return false;
  const Finished* finished = entry.state.finished;
  if (!entry.rule.by_address || finished == nullptr) return true;
  const Address address = entry.self.address + static_cast<Address>(entry.rule.distance);
  const std::uint64_t line = (*finished)[address / bytes_per_line % finished->size()];
  // A line that another has pushed out gets the benefit of the doubt.
  return is_for_line(line, address) ? (line & word_bit(address)) != 0 : line != 0;
}

bool RuleKeeper::try_enter(Entry& entry, bool by_force) {
  if (entry.rule.kind == RuleKind::order) return is_due(entry);
  State& state = entry.state;
  const Occupant& self = entry.self;
  const auto in_the_way = [&](const Occupant& other) {
    return other.thread != 0 && other.thread != self.thread && conflict(entry.rule, self.side, other.side);
  };
  const std::lock_guard guard(state.lock);
  const auto is_self = [&](const Occupant& other) {
    return other.thread == self.thread && other.side == self.side;
  };
  const bool lasts = entry.rule.regions[self.side].to == SiteId::unknown;
  if (lasts && std::ranges::any_of(std::span(state.occupants).first(state.occupant_count), is_self))
    return true;
  if (remove_occupants(
          state, [&](const Occupant& other) { return is_self(other) || (by_force && in_the_way(other)); })) {
    announce(state);
  }
  const auto occupants = std::span(state.occupants).first(state.occupant_count);
  const auto blocker = std::ranges::find_if(occupants, in_the_way);
  const bool is_first = state.next.thread == 0 || (entry.began != 0 && entry.began <= state.next_since);
  // The thread that is next may be waiting for this one to leave the other region.
  const bool is_inside = std::ranges::count(occupants, self.thread, &Occupant::thread) != 0;
  if (!by_force && (blocker != occupants.end() || (!is_first && !is_inside && in_the_way(state.next)))) {
    if (blocker != occupants.end()) entry.blocker = blocker->thread;
    if (entry.began != 0 && is_first) {
      state.next = self;
      state.next_since = entry.began;
    }
    return false;
  }
  if (state.next.thread == self.thread) {
    state.next = {};
    announce(state);
  }
  if (state.occupant_count < state.occupants.size()) state.occupants[state.occupant_count++] = self;
  entry.worker.regions |= std::uint64_t{1} << static_cast<unsigned>(&state - states_.data());
  return true;
}

void RuleKeeper::wait_to_enter(Entry& entry) {
  State& state = entry.state;
  std::int64_t now = entry.began = kernel::now();
  const std::int64_t limit =
      plan_.header().enforcement == Enforcement::stall
          ? std::min(entry.rule.stall_limit, Budget{state.failure_debt, 3 * entry.rule.stall_limit}.left(now))
          : 0;
  std::int64_t turn_began = now;
  for (;; now = kernel::now()) {
    const std::uint32_t progress = state.progress;
    const WorkerIndex blocker = entry.blocker;
    if (try_enter(entry, false)) return account_for(entry, true, now);
    if (entry.blocker != blocker) turn_began = now;
    const std::int64_t deadline = std::min(turn_began + limit, entry.began + turns_per_entry * limit);
    if (now >= deadline || state.off || !ledger_.protecting()) break;
    // The other thread may be stalled for this one's LifeTx.
    if (workers_.is_awaited(entry.worker)) commit(entry.worker);
    ++state.sleepers;
    kernel::futex_wait(state.progress, progress,
                       std::min(deadline - now, kernel::nanoseconds_per_millisecond));
    --state.sleepers;
  }
  try_enter(entry, true);
  account_for(entry, false, now);
}

void RuleKeeper::account_for(const Entry& entry, bool avoided, std::int64_t now) {
  const PlannedRule& rule = entry.rule;
  const bool is_order = rule.kind == RuleKind::order;
  // Letting another waiter go first is no violation.
  if (entry.blocker == 0 && !is_order) return;
  Violation violation{.kind = rule.origin,
                      .site = rule.regions[entry.self.side].access,
                      .other = is_order ? SiteId::unknown : rule.regions[1 - entry.self.side].access,
                      .stalled_at = rule.regions[entry.self.side].from,
                      .thread = entry.worker.id,
                      .other_thread = workers_[entry.blocker].id,
                      .nanoseconds = now - entry.began};
  const Budget budget = avoided ? Budget{entry.state.success_debt, budget_of_learned_rule}
                                : Budget{entry.state.failure_debt, 3 * rule.stall_limit};
  if (plan_.header().enforcement != Enforcement::stall) {
    violation.outcome = Outcome::observed;
    ledger_.allow(entry.worker, violation);
    return;
  }
  budget.spend(violation.nanoseconds / (entry.state.sleepers + 1), now);
  violation.outcome = avoided ? Outcome::stalled : Outcome::unresolved;
  avoided ? ledger_.avoided(entry.worker, violation, now) : ledger_.missed(entry.worker, violation);
  // A hot-fix prevents a failure that has happened, so it stays on, with waits as short as its budget.
  const bool used_up = budget.left(now) < budget.capacity / 8;
  if (used_up && rule.origin != ViolationKind::hot_fix && !entry.state.off.exchange(true)) {
    ledger_.missed(entry.worker,
                   {.kind = ViolationKind::too_slow, .outcome = Outcome::observed, .site = violation.site});
  }
}

void RuleKeeper::before(Worker& worker, SiteId site, Address address) {
  State* state = states_.data();
  for (const PlannedRule& rule : plan_.rules()) {
    const bool opens_first = rule.regions[0].from == site && rule.kind != RuleKind::order;
    if ((opens_first || rule.regions[1].from == site) && !state->off.load(std::memory_order_relaxed)) {
      Entry entry{
          worker, rule, *state, {worker.index, static_cast<std::uint8_t>(opens_first ? 0 : 1), address}};
      if (!try_enter(entry, false)) wait_to_enter(entry);
    }
    ++state;
  }
}

void RuleKeeper::finish_first_region(const PlannedRule& rule, State& state, Address address) {
  if (rule.by_address) {
    const std::lock_guard guard(state.lock);
    if (state.finished == nullptr)
      state.finished = static_cast<Finished*>(private_memory::map(sizeof(Finished)));
    if (Finished* finished = state.finished) {
      std::atomic<std::uint64_t>& line = (*finished)[address / bytes_per_line % finished->size()];
      line = (is_for_line(line, address) ? line.load() : address / bytes_per_line << words_per_line) |
             word_bit(address);
    }
  } else if (state.awaited == rule.regions[0].to) {
    return;
  }
  state.awaited = rule.regions[0].to;
  announce(state);
}

void RuleKeeper::after(Worker& worker, SiteId site, Address address) {
  const std::span<const PlannedRule> rules = plan_.rules();
  for (std::size_t index = 0; index < rules.size(); ++index) {
    const PlannedRule& rule = rules[index];
    State& state = states_[index];
    if (rule.regions[0].to != site && rule.regions[1].to != site) continue;
    if (rule.kind == RuleKind::order) {
      if (rule.regions[0].to == site) finish_first_region(rule, state, address);
      continue;
    }
    if ((worker.regions >> index & 1U) == 0) continue;
    const std::lock_guard guard(state.lock);
    bool stays = false;
    if (remove_occupants(state, [&](const Occupant& one) {
          const bool leaves = one.thread == worker.index && rule.regions[one.side].to == site;
          stays |= one.thread == worker.index && !leaves;
          return leaves;
        })) {
      announce(state);
    }
    if (!stays) worker.regions &= ~(std::uint64_t{1} << index);
  }
}

void RuleKeeper::leave_all(Worker& worker, Exit exit, Address lock) {
  const std::span<const PlannedRule> rules = plan_.rules();
  const std::uint64_t regions = std::exchange(worker.regions, 0);
  for (std::size_t index = 0; index < rules.size(); ++index) {
    if ((regions >> index & 1U) == 0) continue;
    const PlannedRule& rule = rules[index];
    const auto leaves = [&](const Occupant& one) {
      if (one.thread != worker.index) return false;
      const bool ends = exit == Exit::unlock
                            ? rule.kind == RuleKind::nesting && one.address == lock
                            : exit == Exit::end || rule.regions[one.side].to != SiteId::unknown;
      if (!ends) worker.regions |= std::uint64_t{1} << index;
      return ends;
    };
    const std::lock_guard guard(states_[index].lock);
    if (remove_occupants(states_[index], leaves)) announce(states_[index]);
  }
}

void RuleKeeper::allocated(Address block, std::size_t size) {
  for (State& state : std::span(states_).first(plan_.header().rules)) {
    Finished* finished = state.finished;
    if (finished == nullptr) continue;
    const Address end = block + std::min(size, finished->size() * bytes_per_line);
    for (Address start = block; start < end; start = round_up(start + 1, bytes_per_line)) {
      std::atomic<std::uint64_t>& line = (*finished)[start / bytes_per_line % finished->size()];
      if (!is_for_line(line, start)) continue;
      const Address last = std::min(end, round_up(start + 1, bytes_per_line)) - 1;
      line &= ~(2 * word_bit(last) - word_bit(start));
    }
  }
}

void RuleKeeper::start_afresh() {
  for (State& state : states_) {
    const std::lock_guard guard(state.lock);
    state.occupant_count = 0;
    state.next = {};
    state.off = false;
  }
}

void RuleKeeper::forked() {
  for (State& state : states_) {
    state.lock.reset();
    state.occupant_count = 0;
    state.next = {};
    state.sleepers = 0;
  }
}

}  // namespace retread
