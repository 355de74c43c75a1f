// Predicts the unserializable interleavings of three accesses to one variable: a remote access between a
// thread's previous and current ones, as read-write-read, write-write-read, read-write-write or
// write-read-write.
#pragma once

#include "explorer/in_process/plan.h"
#include "explorer/iroots/profile.h"

namespace retread::explorer {

struct PredictedTriple {
  Triple triple;
  std::array<EventType, 3> kinds;  // previous, remote, current
  std::uint64_t distance;          // in steps, from previous to current

  [[nodiscard]] std::array<SiteKey, 3> sites() const {
    return {triple.previous.site, triple.remote.site, triple.current.site};
  }
};

// One for each three sites that the run has not shown in this order, the shortest distance first.
std::vector<PredictedTriple> predict_triples(const Profile& profile);

// Whether the run has the remote site's access between the other two.
bool shows_triple(const Profile& profile, const std::array<SiteKey, 3>& sites);

}  // namespace retread::explorer
