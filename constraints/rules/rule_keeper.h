// Enforces rules, which are about places in the code and need no record of who touched what: two regions that
// threads must not be in at once, or one that must end before another begins.
//
// A thread leaves a region at its last site. It may take a branch that never gets there, so it also leaves
// when it waits, when it starts the region anew, and when another has waited for it up to the limit.
#pragma once

#include "constraints/enforcement/ledger.h"

namespace retread {

class RuleKeeper {
 public:
  RuleKeeper(const Plan& plan, Workers& workers, Ledger& ledger)
      : plan_(plan), workers_(workers), ledger_(ledger) {}

  // Around a site with trait_ruled. `before` may stall.
  void before(Worker& worker, SiteId site, Address address);
  void after(Worker& worker, SiteId site, Address address);

  void unlocking(Worker& worker, Address lock) {
    if (worker.regions != 0) leave_all(worker, Exit::unlock, lock);
  }
  void waits(Worker& worker) {
    if (worker.regions != 0) leave_all(worker, Exit::wait, 0);
  }
  void thread_ended(Worker& worker) { leave_all(worker, Exit::end, 0); }
  void allocated(Address block, std::size_t size);

  // For a new plan. What an order rule has seen is kept if the rule stays.
  void start_afresh();
  void forked();

 private:
  enum class Exit : std::uint8_t { unlock, wait, end };

  struct Occupant {
    WorkerIndex thread = 0;
    std::uint8_t side = 0;
    Address address = 0;  // that the region's first site used
  };
  // For an order rule by address: a cache line's number, above one bit for each of its words.
  using Finished = std::array<std::atomic<std::uint64_t>, std::size_t{16} << 10U>;

  struct alignas(64) State {
    Lock lock;
    std::uint32_t occupant_count = 0;
    std::array<Occupant, 32> occupants;
    // The thread that has waited longest. Those that it conflicts with let it go first.
    Occupant next;
    std::int64_t next_since = 0;
    kernel::FutexWord progress{0};
    std::atomic<std::uint32_t> sleepers{0};

    std::atomic<SiteId> awaited{SiteId::unknown};  // an order rule's first region has ended at this site
    std::atomic<Finished*> finished{nullptr};

    std::atomic<bool> off{false};
    std::atomic<std::int64_t> failure_debt{0};  // see Budget
    std::atomic<std::int64_t> success_debt{0};
  };
  // One thread's attempt to begin a region.
  struct Entry {
    Worker& worker;
    const PlannedRule& rule;
    State& state;
    Occupant self;
    std::int64_t began = 0;  // of its wait
    WorkerIndex blocker = 0;
  };

  bool try_enter(Entry& entry, bool by_force);
  [[nodiscard]] static bool is_due(const Entry& entry);
  void wait_to_enter(Entry& entry);
  void account_for(const Entry& entry, bool avoided, std::int64_t now);
  static void finish_first_region(const PlannedRule& rule, State& state, Address address);
  template <typename Predicate>
  static bool remove_occupants(State& state, Predicate leaves);
  void leave_all(Worker& worker, Exit exit, Address lock);
  static void announce(State& state);

  const Plan& plan_;
  Workers& workers_;
  Ledger& ledger_;
  std::array<State, PlannedRule::most> states_;
};

}  // namespace retread
