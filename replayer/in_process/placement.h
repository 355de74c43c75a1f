// How a replay is steered through data races, and what it reports about them.
//
// A recording orders events, so two plain accesses can only have raced if their segments overlapped in time.
// A serial replay runs each segment at one moment of its own interval. A Placement moves a segment, or the
// rest of one, to another moment.
#pragma once

#include <compare>

#include "events/sync.h"

namespace retread {

// A moment just before the event at `time`. Of those before the same event, the lowest rank comes first.
struct Due {
  static constexpr std::uint64_t never = UINT64_MAX;
  static constexpr std::uint32_t last_rank = UINT32_MAX;

  std::uint64_t time = 0;
  std::uint32_t rank = 0;

  auto operator<=>(const Due&) const = default;
};

// The point in a thread just before a step of the segment that follows its `events`th event. Step 0 is the
// segment's start, and needs no dense probes.
struct SegmentPoint {
  std::uint32_t process = 0;
  ThreadId thread = ThreadId::none;
  std::uint64_t events = 0;
  std::uint64_t step = 0;

  auto operator<=>(const SegmentPoint&) const = default;
};

struct Placement {
  SegmentPoint from;
  Due due;

  auto operator<=>(const Placement&) const = default;
};

struct RacingAccess {
  SegmentPoint point;
  std::uint64_t segment_begins = 0;  // recorded times
  std::uint64_t segment_ends = 0;
  std::uint64_t segment_steps = 0;
  Site site;
  bool writes = false;
  bool is_event = false;  // an atomic instruction, which cannot move
};

// Two segments conflicted at a pair of sites. The race finder sends these as MessageKind::observer.
struct Race {
  RacingAccess first;  // as they ran in the replay
  RacingAccess second;
  // The same steps, the last time that the pair conflicted.
  std::uint64_t last_first_step = 0;
  std::uint64_t last_second_step = 0;
  // How many of the process's events lay between this and the divergence.
  std::uint64_t age = 0;
  bool in_diverged_segment = false;
};

}  // namespace retread
