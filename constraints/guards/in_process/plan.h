// Guards as the code inside the program reads them: flat arrays in the session's memory.
//
// The `retread` process lays them out at the start, and anew to add guards. Otherwise only the atomic members
// change: the enforcer counts in them, and `retread` reads the counts and switches guards on and off. All
// processes of a program share them.
#pragma once

#include <array>
#include <atomic>
#include <span>

#include "events/sync.h"

namespace retread {

enum class Outcome : std::uint8_t { stalled, unresolved, observed, rolled_back, healed };

// What a thread does on entering a region.
enum class Role : std::uint8_t {
  exclusive,  // takes the guard
  shared,     // takes it beside others of this role
  passes,     // waits while it is held exclusively, and takes nothing
  first,      // nothing, but leaving the region lets the next role in
  second,     // waits until some thread has left a region of the role `first`
};

// What is to be feared from a guard's windows, which decides how much it may cost.
enum class Stake : std::uint8_t {
  unrelated,  // the same two objects are used together, but nothing shows that they belong together
  split,      // one object is used in two steps
  damage,     // a data race, a lost update, a use after free or a deadlock
  misuse,     // what libc rules out: threads that share its hidden state, or that run on through fork or exit
};
inline constexpr std::size_t stake_count = 4;

enum class Enforcement : std::uint8_t { stall, observe, off };

// From 1; in a Violation, zero is none.
enum class RegionId : std::uint32_t { none = 0 };

inline constexpr std::size_t slots_per_keyed_guard = 256;
inline constexpr std::size_t slot_size = 64;

struct alignas(64) PlannedGuard {
  bool keyed = false;
  bool proven = false;
  bool is_order = false;
  bool forced = false;  // for a trial: its windows are held open until another thread comes
  Stake stake = Stake::unrelated;
  // Where in the session its slots are, if processes have it in common.
  std::uint64_t common_slots = 0;

  std::atomic<bool> on{false};
  std::atomic<bool> dropped{false};             // for good, so its probes can go
  std::atomic<std::uint32_t> failed_stalls{0};  // in a row
  std::atomic<std::int64_t> stall_limit{0};     // in nanoseconds, as are the next two
  std::atomic<std::int64_t> probe_time{0};      // reckoned from samples
  std::atomic<std::int64_t> stall_time{0};
  std::atomic<std::int64_t> last_observed{0};  // when a thread would have been held
  std::atomic<std::uint32_t> intrusions{0};    // that forcing has brought about
};

struct PlannedRegion {
  struct Tally {
    std::atomic<std::uint64_t> count{0};
    std::atomic<std::int64_t> nanoseconds{0};
  };

  std::uint32_t guard = 0;
  Role role = Role::exclusive;
  bool needs_arming = false;
  bool lasting = false;
  std::int64_t offset = 0;
  std::array<Tally, 3> tallies{};  // by Outcome
};

// One thing to do at one instruction. Several are done in the order of their kinds.
struct PlannedStep {
  enum class Kind : std::uint8_t {
    leave,
    leave_all,
    arm,
    pause,
    enter
  };  // leave_all: the regions of that guard

  Site site;  // any byte of the instruction
  bool after = false;
  Kind kind = Kind::leave;
  RegionId region = RegionId::none;
};

struct alignas(64) PlanHeader {
  std::uint32_t guard_count = 0;
  std::uint32_t region_count = 0;  // the one for RegionId::none included
  std::uint32_t step_count = 0;
  bool sends_stacks = false;
  std::uint64_t trial_seed = 0;
  std::int64_t observes_until = 0;  // for `last_observed`, which is left alone after that

  std::atomic<Enforcement> enforcement{Enforcement::stall};
  // By stake: the longest stall that the budget can pay for.
  std::array<std::atomic<std::int64_t>, stake_count> affordable_stall{};
};

// A view. The header is followed by the guards, the regions and the steps, which are sorted by site.
class Plan {
 public:
  Plan(Address start, const PlanHeader& counts)
      : header_(pointer_to<PlanHeader>(start)),
        guards_(pointer_to<PlannedGuard>(start + sizeof(PlanHeader)), counts.guard_count),
        regions_(pointer_to<PlannedRegion>(end_of(guards_)), counts.region_count),
        steps_(pointer_to<PlannedStep>(end_of(regions_)), counts.step_count) {}

  [[nodiscard]] PlanHeader& header() const { return *header_; }
  [[nodiscard]] std::span<PlannedGuard> guards() const { return guards_; }
  [[nodiscard]] std::span<PlannedStep> steps() const { return steps_; }
  [[nodiscard]] PlannedRegion& operator[](RegionId region) const {
    return regions_[static_cast<std::uint32_t>(region)];
  }
  [[nodiscard]] std::size_t size() const { return end_of(steps_) - address_of(header_); }

  // Takes over the settings and the counts of a plan that this one begins with.
  void carry_on_from(const Plan& earlier) const {
    header_->sends_stacks = earlier.header_->sends_stacks;
    header_->enforcement = earlier.header_->enforcement.load();
    for (std::size_t index = 0; index < earlier.guards_.size(); ++index) {
      guards_[index].common_slots = earlier.guards_[index].common_slots;
      guards_[index].probe_time = earlier.guards_[index].probe_time.load();
      guards_[index].stall_time = earlier.guards_[index].stall_time.load();
    }
    for (std::size_t index = 0; index < earlier.regions_.size(); ++index) {
      for (std::size_t outcome = 0; const PlannedRegion::Tally& tally : earlier.regions_[index].tallies) {
        regions_[index].tallies[outcome].count = tally.count.load();
        regions_[index].tallies[outcome++].nanoseconds = tally.nanoseconds.load();
      }
    }
  }

 private:
  template <typename T>
  static Address end_of(std::span<T> items) {
    return address_of(items.data()) + items.size_bytes();
  }

  PlanHeader* header_;
  std::span<PlannedGuard> guards_;
  std::span<PlannedRegion> regions_;
  std::span<PlannedStep> steps_;
};

// What a thread pays to take and release a guard that nobody holds, and to pass any other step. The first is
// mostly the trip of one cache line between processors.
inline constexpr std::int64_t nanoseconds_per_take = 40;
inline constexpr std::int64_t nanoseconds_per_step = 4;

}  // namespace retread
