#include "constraints/enforcement/tracker.h"

#include "constraints/pset/dependences.h"

namespace retread {
namespace {

constexpr std::size_t line_bytes = LocationTable::line_bytes;

Address first_word(const Attempt& attempt) { return attempt.address / word_size * word_size; }

Address end_of(const Attempt& attempt) {
  return attempt.address + std::min(attempt.size, longest_tracked_access);
}

void add_reader(Cell& cell, const Footprint& read) {
  std::size_t leaving = 0;
  while (leaving < cell.reader_count && cell.readers[leaving].thread != read.thread) ++leaving;
  if (leaving == cell.readers.size()) {
    leaving = 0;
    cell.incomplete = true;
  }
  if (leaving == cell.reader_count) ++cell.reader_count;
  for (; leaving + 1 < cell.reader_count; ++leaving) cell.readers[leaving] = cell.readers[leaving + 1];
  cell.readers[leaving] = read;
}

}  // namespace

struct Tracker::Findings {
  std::optional<Obstacle> obstacle;
  Address word = 0;  // under inspection
  bool follows_write = false;
  bool follows_remote = false;
};

template <typename Visit>
void Tracker::for_each_cell(const Attempt& attempt, Visit visit) {
  for (Address word = first_word(attempt); word < end_of(attempt);) {
    const Address stop = std::min(end_of(attempt), round_up(word + 1, line_bytes));
    // An unknown site cannot be blamed for anything, so it only minds the lines that known sites use.
    if (attempt.site == SiteId::unknown && !locations_.holds(word)) {
      word = stop;
      continue;
    }
    const std::lock_guard guard(locations_.lock_of(word));
    for (; word < stop; word += word_size) visit(locations_.cell_at(word), word);
  }
}

bool Tracker::is_open(const Footprint& footprint) {
  return footprint.site != SiteId::unknown && workers_[footprint.thread].lifetx.load() == footprint.lifetx;
}

bool Tracker::holds_up(const Footprint& claim, const Attempt& attempt) {
  const SiteState& state = ledger_[claim.site];
  return !state.off &&
         (!state.waived || workers_[claim.thread].slept || plan_.has(attempt.site, trait_racy | trait_once));
}

void Tracker::object(const Worker& worker, const Attempt& attempt, Obstacle::Kind kind,
                     ViolationKind violation, const Footprint& other, Findings& findings) {
  if (findings.obstacle && findings.obstacle->kind <= kind) return;
  const Obstacle obstacle{.kind = kind,
                          .violation = {.kind = violation,
                                        .site = attempt.site,
                                        .other = other.site,
                                        .stalled_at = attempt.stalled_at,
                                        .thread = worker.id,
                                        .other_thread = workers_[other.thread].id},
                          .word = findings.word,
                          .holder = other.thread,
                          .lifetx = other.lifetx,
                          .progress = workers_[other.thread].progress};
  const bool violates = kind == Obstacle::Kind::claim || kind == Obstacle::Kind::order;
  if (violates && ledger_.allows(obstacle.violation)) return;
  if (kind == Obstacle::Kind::claim && std::ranges::binary_search(plan_.allowed(attempt.site), other.site))
    return;
  // The holder may have committed before its progress was read, and would then never be heard from.
  if (kind == Obstacle::Kind::claim && !is_open(other)) return;
  findings.obstacle = obstacle;
}

void Tracker::inspect_claims(const Worker& worker, const Attempt& attempt, const Cell& cell,
                             Findings& findings) {
  bool already_ours = false;
  const auto meet = [&](const Footprint& other, bool conflicts) {
    if (other.thread == worker.index) already_ours |= is_open(other);
    if (other.thread == worker.index || other.thread == 0 || !conflicts) return;
    if (attempt.takes_lock && other.holds_lock && workers_[other.thread].alive) {
      object(worker, attempt, Obstacle::Kind::lock_held, ViolationKind::lifetx, other, findings);
    } else if (is_open(other) && holds_up(other, attempt)) {
      object(worker, attempt, Obstacle::Kind::claim, ViolationKind::lifetx, other, findings);
    }
  };
  meet(cell.writer, true);
  for (const Footprint& read : cell.reads()) meet(read, attempt.kind == AccessKind::write);
  meet(cell.intent, true);

  if (cell.next_in_line == 0 || cell.next_in_line == worker.index || already_ours || !attempt.obeys_queue)
    return;
  const Worker& next = workers_[cell.next_in_line];
  if (next.queued_at == findings.word &&
      (worker.queued_since == 0 || next.queued_since < worker.queued_since)) {
    object(worker, attempt, Obstacle::Kind::queue, ViolationKind::lifetx, {.thread = cell.next_in_line},
           findings);
  }
}

void Tracker::inspect_order(const Worker& worker, const Attempt& attempt, const Cell& cell,
                            Findings& findings) {
  const bool written = cell.writer.thread != 0;
  const auto is_remote = [&](const Footprint& other) { return other.thread != worker.index; };
  findings.follows_write |= written || cell.incomplete;
  findings.follows_remote |=
      (written && is_remote(cell.writer)) || cell.incomplete ||
      (attempt.kind == AccessKind::write && std::ranges::any_of(cell.reads(), is_remote));
  if (cell.incomplete || !plan_.has(attempt.site, trait_keeps_pset)) return;
  for_each_predecessor<Footprint>(
      written ? &cell.writer : nullptr, cell.reads(), worker.index, attempt.kind,
      [&](const Footprint& other) {
        if (other.site == SiteId::unknown || other.holds_lock || plan_.has(other.site, trait_blind)) return;
        if (std::ranges::binary_search(plan_.predecessors(attempt.site), other.site)) return;
        object(worker, attempt, Obstacle::Kind::order, ViolationKind::predecessor, other, findings);
      });
}

void Tracker::inspect(const Worker& worker, const Attempt& attempt, const Cell& cell, Address word,
                      Findings& findings) {
  findings.word = word;
  inspect_claims(worker, attempt, cell, findings);
  if (attempt.obeys_order) inspect_order(worker, attempt, cell, findings);
}

std::optional<Obstacle> Tracker::verdict(const Worker& worker, const Attempt& attempt, Findings& findings) {
  if (attempt.obeys_order && attempt.site != SiteId::unknown &&
      ((!findings.follows_remote && !plan_.has(attempt.site, trait_leads)) ||
       (!findings.follows_write && !plan_.has(attempt.site, trait_first)))) {
    object(worker, attempt, Obstacle::Kind::order, ViolationKind::premature, {}, findings);
  }
  // The access that would satisfy the rule may be one that is no longer recorded.
  if (findings.obstacle && findings.obstacle->kind == Obstacle::Kind::order &&
      std::ranges::any_of(plan_.predecessors(attempt.site),
                          [&](SiteId site) { return ledger_[site].off.load(); })) {
    return std::nullopt;
  }
  return findings.obstacle;
}

// Two critical sections that only share their lock can go in either order.
void Tracker::look_for_cycle(Worker& worker, const Attempt& attempt, const Cell& cell) {
  if (!plan_.has(attempt.site, trait_reads | trait_writes) || plan_.has(attempt.site, trait_lock)) return;
  const auto follow = [&](const Footprint& earlier) {
    if (earlier.thread == 0 || earlier.thread == worker.index || !cycles_.note(worker, earlier)) return;
    if (std::ranges::binary_search(plan_.allowed(attempt.site), earlier.site)) return;
    // Otherwise one of the two can still be run again, after the other.
    worker.cycle_is_sealed =
        worker.has_sealed(worker.began) && workers_[earlier.thread].has_sealed(earlier.lifetx);
    worker.cycle = {.site = attempt.site,
                    .other = earlier.site,
                    .stalled_at = attempt.site,
                    .thread = worker.id,
                    .other_thread = workers_[earlier.thread].id};
  };
  follow(cell.writer);
  if (attempt.kind == AccessKind::write) std::ranges::for_each(cell.reads(), follow);
}

void Tracker::apply(Worker& worker, const Attempt& attempt, Then then, Cell& cell) {
  if (then == Then::record && ledger_.rolls_back()) look_for_cycle(worker, attempt, cell);
  const Footprint footprint{worker.index, attempt.takes_lock, attempt.stalled_at, worker.lifetx};
  worker.has_claims = true;
  if (then == Then::intend) {
    if (cell.intent.thread != worker.index || !is_open(cell.intent)) cell.intent = footprint;
  } else if (attempt.kind == AccessKind::read) {
    add_reader(cell, footprint);
  } else {
    cell.writer = footprint;
    cell.reader_count = 0;
    cell.incomplete = false;
  }
}

std::optional<Obstacle> Tracker::check(Worker& worker, const Attempt& attempt, Then then) {
  Findings findings;
  const Address first = first_word(attempt);
  const Address end = end_of(attempt);
  if (attempt.site == SiteId::unknown || first / line_bytes != (end - 1) / line_bytes) {
    for_each_cell(attempt,
                  [&](const Cell& cell, Address word) { inspect(worker, attempt, cell, word, findings); });
    const std::optional<Obstacle> obstacle = verdict(worker, attempt, findings);
    if (obstacle || then == Then::nothing) return obstacle;
    for_each_cell(attempt, [&](Cell& cell, Address) { apply(worker, attempt, then, cell); });
    return std::nullopt;
  }

  std::unique_lock guard(locations_.lock_of(first));
  for (Address word = first; word < end; word += word_size) {
    inspect(worker, attempt, locations_.cell_at(word), word, findings);
  }
  const std::optional<Obstacle> obstacle = verdict(worker, attempt, findings);
  if (obstacle || then == Then::nothing) return obstacle;
  for (Address word = first; word < end; word += word_size)
    apply(worker, attempt, then, locations_.cell_at(word));
  if (then == Then::record) worker.line_held = guard.release();
  return std::nullopt;
}

void Tracker::force(Worker& worker, const Attempt& attempt) {
  for_each_cell(attempt, [&](Cell& cell, Address) { apply(worker, attempt, Then::record, cell); });
}

void Tracker::retract_intent(Worker& worker, const Attempt& attempt) {
  for_each_cell(attempt, [&](Cell& cell, Address) {
    if (cell.intent.thread == worker.index && cell.intent.site == attempt.stalled_at) cell.intent = {};
  });
}

void Tracker::unlocked(Worker& worker, SiteId site, Address lock, bool was_held) {
  Attempt attempt{.site = site, .stalled_at = site, .address = lock};
  for_each_cell(attempt, [&](Cell& cell, Address) {
    for (Footprint& read : std::span(cell.readers).first(cell.reader_count)) {
      if (read.thread != worker.index || !read.holds_lock) continue;
      read.holds_lock = false;
      attempt.kind = AccessKind::read;
    }
    if (cell.writer.thread == worker.index) cell.writer.holds_lock = false;
    if (was_held) apply(worker, attempt, Then::record, cell);
  });
}

void Tracker::queue_up(Worker& worker, Address word) {
  worker.queued_at = word;
  for_each_cell({.address = word}, [&](Cell& cell, Address) {
    const Worker& next = workers_[cell.next_in_line];
    if (next.queued_at != word || next.queued_since > worker.queued_since) cell.next_in_line = worker.index;
  });
}

}  // namespace retread
