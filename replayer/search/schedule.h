// The order of segments under which a parallel recording replays, and the file that keeps it.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "replayer/in_process/placement.h"
#include "replayer/in_process/replay_part.h"

namespace retread {

struct Schedule {
  SegmentPolicy policy = SegmentPolicy::free;
  // Steps are counted only under dense probes, which splitting a segment or leaving a spin loop needs.
  bool counts_steps = false;
  std::vector<Placement> placements;  // sorted
  // These two are as in the Session, and are not stored.
  DataCheck data_check = DataCheck::strict;
  std::vector<std::uint64_t> steady_differences = {};

  // Replaces any placement at the same point.
  void place(const Placement& placement);

  auto operator<=>(const Schedule&) const = default;
};

// The default schedule if the recording has none stored. Both throw a UserError.
Schedule load_schedule(const std::string& folder);
void store_schedule(const std::string& folder, const Schedule& schedule);

}  // namespace retread
