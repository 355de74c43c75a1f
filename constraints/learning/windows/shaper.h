// Turns a sketch into a guard: finds its regions in the traces, and a key that they agree on.
//
// A region begins at its first access, unless some region of the guard takes a lock that is held there: then
// it begins before that lock, or the two would deadlock. The key is the address that the region begins with,
// plus a constant, if that has been the same for every two stays that conflicted. If not, regions begin at
// their locks and the same is tried with those. Failing that too, there is one guard for all objects.
#pragma once

#include <functional>

#include "constraints/learning/windows/sketch.h"

namespace retread {

// The copies that the compiler has made of an instruction.
using Twins = std::function<std::vector<Site>(const Site&)>;

struct ShapedGuard {
  Guard guard;
  // Where a trial may hold the stays of each region, by its entry: before each later access, or the lock
  // around it.
  std::map<Site, std::set<Site>> pauses{};
  std::size_t most_stays = 0;  // in one run
  std::uint32_t waiting_percent = 0;
  std::set<SiteId> interior{};  // the sites that come inside its stays, if those can do damage
};

// Nothing if no guard can be made of it.
std::optional<ShapedGuard> shape(const Sketch& sketch, std::span<const Trace* const> traces,
                                 const SiteIndex& sites, Code& code, const Twins& twins);

}  // namespace retread
