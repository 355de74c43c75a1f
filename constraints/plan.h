// A constraints file as the code inside the program reads it: flat arrays in shared memory.
#pragma once

#include <algorithm>
#include <atomic>
#include <span>

#include "constraints/messages.h"

namespace retread {

// How to get from a wrapper's frame to its caller's, at one call site.
struct FrameRule {
  enum class Base : std::uint8_t { none, sp, bp };

  Base base = Base::none;
  std::int32_t frame_offset = 0;  // from the base to the caller's stack pointer
  std::int32_t saved_bp = 0;      // from there to the caller's rbp; zero if the register still holds it

  auto operator<=>(const FrameRule&) const = default;
};

// An access that a LifeTx went on to make, at a constant distance from an earlier one.
struct Ahead {
  SiteId site = SiteId::unknown;
  bool certain = false;  // it always came, as the LifeTx's next use of that location
  std::int64_t distance = 0;

  bool operator==(const Ahead&) const = default;
};

// Part of an array.
struct Slice {
  std::uint32_t start = 0;
  std::uint32_t size = 0;
};

struct PlannedSite {
  Site site;
  Traits traits = 0;
  std::uint32_t size = 0;            // of its access, in bytes
  SiteId twin_of = SiteId::unknown;  // the site that it is a copy of, and that stands for it
  Slice predecessors{};              // sorted
  Slice allowed{};                   // sorted: the sites whose LifeTx it may come into
  Slice ahead{};
  FrameRule frame{};
};

// See Rule, in file/constraints.h.
struct PlannedRule {
  static constexpr std::size_t most = 64;

  struct Region {
    SiteId from = SiteId::unknown;
    SiteId to = SiteId::unknown;
    SiteId access = SiteId::unknown;
  };

  RuleKind kind = RuleKind::exclusion;
  ViolationKind origin = ViolationKind::hot_fix;
  bool by_address = false;
  std::array<Region, 2> regions{};
  std::int64_t distance = 0;
  std::int64_t stall_limit = 0;
};

enum class Enforcement : std::uint8_t { stall, observe, off };

// For `learn --avoid`: makes an interleaving likely, to see whether it is the one that fails.
struct Provocation {
  SiteId pause = SiteId::unknown;     // a thread lingers before this site
  SiteId intruder = SiteId::unknown;  // and another waits before this one until it does
};

// What the learner is to do besides learning, for `learn --avoid`.
struct Inquiry {
  bool traces = false;
  // If `thread` is given, it sleeps when it first comes to `site`.
  ThreadId thread = ThreadId::none;
  Site site{};
};

struct PlanHeader {
  std::int64_t stall_limit = 0;           // in nanoseconds
  std::int64_t probes_per_second = 0;     // that the budget pays for
  std::uint32_t violations_of_a_bug = 0;  // distinct ones; more mean that the training was too thin
  Enforcement enforcement = Enforcement::stall;
  bool tracks_locations = false;  // some site has trait_probed
  bool sends_stacks = false;
  Provocation provocation{};
  Inquiry inquiry{};
  std::uint32_t sites = 0;  // the first stands for SiteId::unknown, and the rest are sorted
  std::uint32_t rules = 0;
  // Where the other arrays begin, in bytes from this header. That of PlannedSite follows it directly.
  std::uint32_t ahead_at = 0;
  std::uint32_t rules_at = 0;
  std::uint32_t site_lists_at = 0;
  std::uint32_t traits_at = 0;  // of each site again, packed so that a busy server keeps them in its cache
};

// A view of a plan, or of whichever is current among several that have the same sites. No plan is ever
// changed or unmapped, so what a call returns stays valid.
class Plan {
 public:
  explicit Plan(std::span<const std::byte> bytes) : base_(address_of(bytes.data())), current_(&first) {}
  // `current` holds the plan's distance from `current` itself.
  explicit Plan(const std::atomic<std::uint64_t>& current)
      : base_(address_of(&current)), current_(&current) {}

  [[nodiscard]] const PlanHeader& header() const {
    return *pointer_to<const PlanHeader>(base_ + current_->load(std::memory_order_acquire));
  }
  [[nodiscard]] const PlannedSite& operator[](SiteId site) const {
    return sites_of(header())[number_of(site)];
  }
  [[nodiscard]] Traits traits_of(SiteId site) const {
    const PlanHeader& plan = header();
    return pointer_to<const Traits>(address_of(&plan) + plan.traits_at)[number_of(site)];
  }
  [[nodiscard]] bool has(SiteId site, Traits any) const { return (traits_of(site) & any) != 0; }

  [[nodiscard]] SiteId find(const Site& site) const {
    const std::span<const PlannedSite> sites = sites_of(header());
    const auto found = std::ranges::lower_bound(sites.subspan(1), site, {}, &PlannedSite::site);
    if (found == sites.end() || found->site != site) return SiteId::unknown;
    return found->twin_of != SiteId::unknown ? found->twin_of : static_cast<SiteId>(found - sites.begin());
  }
  [[nodiscard]] std::span<const SiteId> predecessors(SiteId site) const {
    return list<SiteId>(site, &PlanHeader::site_lists_at, &PlannedSite::predecessors);
  }
  [[nodiscard]] std::span<const SiteId> allowed(SiteId site) const {
    return list<SiteId>(site, &PlanHeader::site_lists_at, &PlannedSite::allowed);
  }
  [[nodiscard]] std::span<const Ahead> ahead(SiteId site) const {
    return list<Ahead>(site, &PlanHeader::ahead_at, &PlannedSite::ahead);
  }
  [[nodiscard]] std::span<const PlannedRule> rules() const {
    const PlanHeader& plan = header();
    return {pointer_to<const PlannedRule>(address_of(&plan) + plan.rules_at), plan.rules};
  }

 private:
  static constexpr std::atomic<std::uint64_t> first{0};

  static std::span<const PlannedSite> sites_of(const PlanHeader& plan) {
    return {pointer_to<const PlannedSite>(address_of(&plan + 1)), plan.sites};
  }
  template <typename T>
  [[nodiscard]] std::span<const T> list(SiteId site, std::uint32_t PlanHeader::*array,
                                        Slice PlannedSite::*part) const {
    const PlanHeader& plan = header();
    const Slice slice = sites_of(plan)[number_of(site)].*part;
    return {pointer_to<const T>(address_of(&plan) + plan.*array) + slice.start, slice.size};
  }

  Address base_;
  const std::atomic<std::uint64_t>* current_;
};

// The enforcer's attachment. The file begins with the number that Plan calls `current`.
struct PlanFile {
  std::uint64_t descriptor = 0;  // in the `retread` process
  std::uint64_t size = 0;
};

}  // namespace retread
