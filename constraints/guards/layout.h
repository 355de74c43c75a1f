// Chooses the guards that a run starts with, and lays them out as a Plan.
#pragma once

#include <vector>

#include "constraints/file/constraints.h"
#include "constraints/guards/budget.h"
#include "runtime/session.h"

namespace retread {

// What has become of a guard of the file.
enum class Fate : std::uint8_t {
  in_force,
  unwanted,  // it is tested or allowed
  foreseen,  // to cost more than the budget, going by training
  too_hot,   // the budget has dropped it for its probes
  too_slow,  // or for its stalls
};

struct PlacedGuard {
  Guard guard;
  GuardFacts facts;
  Fate fate = Fate::in_force;
  // For a trial. It may be forced whatever its fate.
  bool is_forced = false;
  std::map<Site, std::set<Site>> pauses{};

  [[nodiscard]] bool may_be_dropped() const {
    return fate == Fate::in_force && facts.standing != Standing::proven;
  }
};

// Those, and the guards that would hold threads inside their windows, which nothing protects any more.
std::vector<std::size_t> dragged_along(std::span<const PlacedGuard> guards, std::vector<std::size_t> dropped);

// All the file's guards, each with its fate at the start.
std::vector<PlacedGuard> place_guards(const Constraints& constraints, Overhead overhead);

// Those of a run, in their order, as the file now has them, and after them its new ones.
std::vector<PlacedGuard> reloaded(std::vector<PlacedGuard> guards, const Constraints& constraints,
                                  Overhead overhead);

// The answer to "am I protected?"
struct Census {
  std::size_t proven = 0;
  std::size_t presumed = 0;  // these two are in force
  std::size_t tested = 0;
  std::size_t allowed = 0;
  std::size_t foreseen = 0;
  std::size_t too_hot = 0;
  std::size_t too_slow = 0;
  std::uint64_t guarded_windows = 0;
  std::uint64_t wanted_windows = 0;
  // Of the shared sites: those in a guard that is in force, and those that are only in dropped ones.
  std::size_t protected_sites = 0;
  std::size_t unprotected_sites = 0;
  std::size_t switched_off_sites = 0;  // of the latter, since the start

  Census(std::span<const PlacedGuard> guards, const Constraints& constraints);

  [[nodiscard]] std::size_t in_force() const { return proven + presumed; }
  [[nodiscard]] std::size_t dropped() const { return foreseen + too_hot + too_slow; }
  // Three lines, the same in `show` and `control status`.
  [[nodiscard]] std::string describe() const;
};

class Layout {
 public:
  struct Place {
    std::size_t guard;  // among those given
    const Region* region;
  };

  // Those of `guards` that are in force or forced. They outlive it. What an `earlier` layout has planned
  // keeps its numbers.
  explicit Layout(std::span<const PlacedGuard> guards, std::span<const std::size_t> earlier = {});

  [[nodiscard]] std::size_t size() const;
  // Into zeroed memory of that size, at this place in the session. Stall limits are left to the caller.
  [[nodiscard]] Plan write(Address start, std::uint64_t place = 0) const;
  [[nodiscard]] std::vector<SparseSite> probes() const;

  // For each guard of the plan, its index among those given.
  [[nodiscard]] std::span<const std::size_t> planned() const { return planned_; }
  [[nodiscard]] RegionId first_region_of(std::size_t planned) const { return first_regions_[planned]; }
  // Null if there is no such region.
  [[nodiscard]] const Place* find(RegionId region) const;

 private:
  void count_into(PlanHeader& header) const;
  void add_steps(const PlacedGuard& placed, const Region& region, RegionId id);

  std::span<const PlacedGuard> guards_;
  std::vector<std::size_t> planned_;
  std::vector<RegionId> first_regions_;
  std::vector<Place> regions_ = std::vector<Place>(1);
  std::vector<PlannedStep> steps_;
};

}  // namespace retread
