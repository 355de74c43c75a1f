// A constraints file as the code inside the program reads it: flat arrays in the session's attachment.
#pragma once

#include <algorithm>
#include <span>

#include "constraints/traits.h"
#include "runtime/events.h"

namespace retread {

// How to get from a wrapper's frame to its caller's, at one call site.
struct FrameRule {
  enum class Base : std::uint8_t { none, sp, bp };

  Base base = Base::none;
  std::int32_t frame_offset = 0;  // from the base to the caller's stack pointer
  std::int32_t saved_bp = 0;      // from there to the caller's rbp; zero if the register still holds it

  bool operator==(const FrameRule&) const = default;
};

// An access that a LifeTx went on to make, at a constant distance from an earlier one.
struct Ahead {
  SiteId site = SiteId::unknown;
  bool certain = false;  // it always came, as the LifeTx's next use of that location
  std::int64_t distance = 0;

  bool operator==(const Ahead&) const = default;
};

struct PlannedSite {
  struct Slice {
    std::uint32_t start = 0;
    std::uint32_t size = 0;
  };

  Site site;
  Traits traits = 0;
  std::uint32_t size = 0;  // of its access, in bytes
  Slice predecessors;      // sorted
  Slice ahead;
  FrameRule frame;
};

// Followed by the arrays of PlannedSite, Ahead and SiteId, in that order.
struct PlanHeader {
  std::int64_t stall_limit = 0;  // in nanoseconds
  std::uint32_t sites = 0;       // the first stands for SiteId::unknown, and the rest are sorted
  std::uint32_t ahead = 0;
  std::uint32_t predecessors = 0;
  bool observe_only = false;
};

class Plan {
 public:
  explicit Plan(std::span<const std::byte> bytes)
      : header_(pointer_to<const PlanHeader>(address_of(bytes.data()))),
        sites_(after<PlannedSite>(std::span(header_, 1), header_->sites)),
        ahead_(after<Ahead>(sites_, header_->ahead)),
        predecessors_(after<SiteId>(ahead_, header_->predecessors)) {}

  [[nodiscard]] const PlanHeader& header() const { return *header_; }
  [[nodiscard]] const PlannedSite& operator[](SiteId site) const { return sites_[number_of(site)]; }
  [[nodiscard]] bool has(SiteId site, Traits any) const { return ((*this)[site].traits & any) != 0; }

  [[nodiscard]] SiteId find(const Site& site) const {
    const auto found = std::ranges::lower_bound(sites_.subspan(1), site, {}, &PlannedSite::site);
    if (found == sites_.end() || found->site != site) return SiteId::unknown;
    return static_cast<SiteId>(found - sites_.begin());
  }
  [[nodiscard]] std::span<const SiteId> predecessors(SiteId site) const {
    return predecessors_.subspan((*this)[site].predecessors.start, (*this)[site].predecessors.size);
  }
  [[nodiscard]] std::span<const Ahead> ahead(SiteId site) const {
    return ahead_.subspan((*this)[site].ahead.start, (*this)[site].ahead.size);
  }

 private:
  template <typename T, typename Before>
  static std::span<const T> after(std::span<Before> before, std::size_t count) {
    return {pointer_to<const T>(address_of(before.data()) + before.size_bytes()), count};
  }

  const PlanHeader* header_;
  std::span<const PlannedSite> sites_;
  std::span<const Ahead> ahead_;
  std::span<const SiteId> predecessors_;
};

}  // namespace retread
