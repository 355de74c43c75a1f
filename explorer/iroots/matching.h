// Finds the iRoots that a run has exposed, and those that another run might.
//
// Both come from matching the idioms against a graph of accesses, whose edges are dependences and local
// pairs: two accesses of one thread within the vulnerability window. To observe, the dependences are those
// that happened. To predict, they are all that the two filters leave.
#pragma once

#include <set>

#include "explorer/in_process/idioms.h"
#include "explorer/iroots/profile.h"

namespace retread::explorer {

std::set<IRoot> observe_iroots(const Profile& profile, std::uint64_t window);
std::set<IRoot> predict_iroots(const Profile& profile, std::uint64_t window);

}  // namespace retread::explorer
