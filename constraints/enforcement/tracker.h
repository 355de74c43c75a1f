// Judges one access against the state of its location, and records it. It never waits for the program.
#pragma once

#include <optional>

#include "constraints/enforcement/conflict_cycles.h"
#include "constraints/enforcement/ledger.h"
#include "constraints/enforcement/location_table.h"

namespace retread {

// An access that a thread is about to make, or that its LifeTx is expected to make later.
struct Attempt {
  SiteId site = SiteId::unknown;
  SiteId stalled_at = SiteId::unknown;
  Address address = 0;
  std::size_t size = word_size;
  AccessKind kind = AccessKind::write;
  bool takes_lock = false;
  bool obeys_order = true;
  bool obeys_queue = true;
};

// Why an access must wait.
struct Obstacle {
  // In order of precedence. The first and the last are no violations.
  enum class Kind : std::uint8_t {
    lock_held,  // the access takes a lock that is not free anyway
    claim,      // another thread's open LifeTx has used the word
    order,      // the accesses before this one are not those that training saw
    queue,      // another thread has waited longer for the word
  };

  Kind kind = Kind::claim;
  Violation violation;
  Address word = 0;
  // For all but `order`: who is in the way, and what it was doing.
  WorkerIndex holder = 0;
  std::uint32_t lifetx = 0;
  std::uint32_t progress = 0;
};

class Tracker {
 public:
  enum class Then : std::uint8_t {
    nothing,
    intend,  // claim the words for a later write
    record,  // and keep the line locked, as Worker::line_held, until the access is done
  };

  Tracker(const Plan& plan, Workers& workers, Ledger& ledger)
      : plan_(plan), workers_(workers), ledger_(ledger) {}

  LocationTable& locations() { return locations_; }

  // Does `then` only if nothing is in the way.
  std::optional<Obstacle> check(Worker& worker, const Attempt& attempt, Then then);
  // Records the access whatever is in the way.
  void force(Worker& worker, const Attempt& attempt);
  void retract_intent(Worker& worker, const Attempt& attempt);
  // Notes that the thread does not hold the lock, or no longer.
  void unlocked(Worker& worker, SiteId site, Address lock, bool was_held);
  void queue_up(Worker& worker, Address word);

 private:
  struct Findings;

  template <typename Visit>
  void for_each_cell(const Attempt& attempt, Visit visit);
  [[nodiscard]] bool is_open(const Footprint& footprint);
  [[nodiscard]] bool holds_up(const Footprint& claim, const Attempt& attempt);
  void inspect_claims(const Worker& worker, const Attempt& attempt, const Cell& cell, Findings& findings);
  void inspect_order(const Worker& worker, const Attempt& attempt, const Cell& cell, Findings& findings);
  void inspect(const Worker& worker, const Attempt& attempt, const Cell& cell, Address word,
               Findings& findings);
  std::optional<Obstacle> verdict(const Worker& worker, const Attempt& attempt, Findings& findings);
  void object(const Worker& worker, const Attempt& attempt, Obstacle::Kind kind, ViolationKind violation,
              const Footprint& other, Findings& findings);
  void look_for_cycle(Worker& worker, const Attempt& attempt, const Cell& cell);
  void apply(Worker& worker, const Attempt& attempt, Then then, Cell& cell);

  const Plan& plan_;
  Workers& workers_;
  Ledger& ledger_;
  LocationTable locations_;
  ConflictCycles cycles_{workers_};
};

}  // namespace retread
