#include "replayer/in_process/pacing.h"

#include <algorithm>

#include "replayer/in_process/replay_part.h"
#include "runtime/runtime.h"
#include "runtime/ticking/ticker.h"

namespace retread {
namespace {

constexpr std::uint64_t shortest_slice = 20'000;
constexpr std::uint64_t longest_slice = 4'000'000;

// The first placement at or after this step of the thread's segment.
const Placement* placement_from(const Track& track, std::uint64_t step) {
  const auto all = runtime.session->view<Placement>(replay_part(*runtime.session).placements);
  SegmentPoint point{static_cast<std::uint32_t>(runtime.process.link.process), track.thread->id,
                     track.events_done, step};
  const auto found = std::ranges::lower_bound(all, point, {}, &Placement::from);
  if (found == all.end()) return nullptr;
  point.step = found->from.step;
  return found->from == point ? &*found : nullptr;
}

// A thread that goes on for long may be spinning on a flag that only another segment sets. Where the order of
// segments is to be kept, that is assumed only when it has taken more steps than it had cycles for.
std::uint64_t end_of_slice(const Track& track, std::uint64_t steps) {
  const std::uint64_t next = steps + std::clamp(steps, shortest_slice, longest_slice);
  if (replay_part(*runtime.session).segment_policy == SegmentPolicy::free || track.exhausted()) return next;
  return std::max(next, 2 * (track.next.time - track.last_time));
}

void set_slice(Track& track, std::uint64_t steps) {
  track.steps_at_end_of_slice = runtime.session->serial ? end_of_slice(track, steps) : INT64_MAX;
  if (const Placement* next = placement_from(track, steps + 1)) {
    track.steps_at_end_of_slice = std::min(track.steps_at_end_of_slice, next->from.step);
  }
  track.thread->steps_left = static_cast<std::int64_t>(track.steps_at_end_of_slice - steps);
}

void pause_for(Turns& turns, Track& track, Due due) {
  if (!track.exhausted()) due = std::min(due, {track.next.time, Due::last_rank});
  turns.pause_until(track, due);
}

}  // namespace

void begin_segment(Turns& turns, Track& track) {
  set_slice(track, 0);
  if (const Placement* placement = placement_from(track, 0);
      placement != nullptr && placement->from.step == 0) {
    pause_for(turns, track, placement->due);
  } else if (track.next.handed_over > track.last_time) {
    pause_for(turns, track, {track.next.handed_over, Due::last_rank});
  } else if (replay_part(*runtime.session).segment_policy == SegmentPolicy::late && !track.exhausted()) {
    pause_for(turns, track, {track.next.time, Due::last_rank});
  }
}

bool pace_by_alarm(Turns& turns, Track& track) {
  if (++track.alarms == 1) return false;
  const std::uint64_t ticks = (track.alarms - 1) * Ticker::alarm_period;
  // Steps, where they are counted, decide alone.
  if (!runtime.session->serial && (track.exhausted() || ticks > track.next.time - track.last_time))
    turns.pause(track);
  return true;
}

void pace(Turns& turns, Track& track) {
  const std::uint64_t steps = track.steps();
  set_slice(track, steps);
  if (const Placement* placement = placement_from(track, steps);
      placement != nullptr && placement->from.step == steps) {
    pause_for(turns, track, placement->due);
  } else {
    turns.pause(track);
  }
}

}  // namespace retread
