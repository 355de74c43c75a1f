// A guard in the making: which accesses it is to keep apart, before it is known where its regions lie.
#pragma once

#include <map>
#include <set>

#include "constraints/guards/guard.h"
#include "constraints/learning/windows/trace.h"

namespace retread {

// A Window by the numbers of its sites.
struct Interleaving {
  SiteId first = SiteId::unknown;
  SiteId second = SiteId::unknown;
  SiteId intruder = SiteId::unknown;

  auto operator<=>(const Interleaving&) const = default;
};

// An interleaving that a failed run has had.
struct Sighting {
  Interleaving interleaving;
  ThreadId thread = ThreadId::none;  // the intruder's
  ThreadId other_thread = ThreadId::none;
  At before_end = 0;               // how many events later the run was over
  std::array<Step, 2> accesses{};  // the intruder's, and the one that opens the window
  std::uint32_t process = 0;
};

struct Sketch {
  enum class Form : std::uint8_t {
    exclusion,  // for each object if it can be, and else for all
    gate,       // for all objects
    order,      // once in the process
    object_order,
  };

  ViolationKind origin = ViolationKind::lifetx;
  Stake stake = Stake::split;
  Form form = Form::exclusion;
  std::set<std::pair<SiteId, SiteId>> spans{};  // two events of a LifeTx that one region must cover
  std::set<SiteId> singles{};                   // events that need a region, if only of their own
  std::map<SiteId, Role> roles{};  // by default a region that writes is exclusive, and others share
  std::set<SiteId> lasting{};      // their regions are never left
  std::set<Interleaving> interleavings{};
  std::optional<Interleaving> example{};  // the one that tells most
  bool is_exercised = false;              // passing runs have had all of them
  std::optional<Sighting> sighting{};

  void note(const Sighting& seen) {
    if (!sighting || seen.before_end < sighting->before_end) sighting = seen;
  }
};

// Sets of sites that grow by being joined.
class SiteClasses {
 public:
  SiteId class_of(SiteId site) {
    const auto parent = parents_.find(site);
    return parent == parents_.end() ? site : parent->second = class_of(parent->second);
  }
  void join(SiteId one, SiteId other) {
    const auto [least, most] = std::minmax({class_of(one), class_of(other)});
    if (least != most) parents_[most] = least;
  }

 private:
  std::unordered_map<SiteId, SiteId> parents_;
};

}  // namespace retread
