// Looks for an order of racing accesses under which a recording replays to its end.
//
// The access that decides what a thread does next is usually close to the event that it decides, so the
// search starts with every segment run as late as possible. At a divergence, a replay under dense probes
// lists the conflicts that led up to it. Each can be turned round, the likeliest first; a schedule that gets
// further becomes the new start, and one that leads nowhere falls back to its predecessor's other choices.
#pragma once

#include <functional>

#include "replayer/search/schedule.h"

namespace retread {

struct Trial {
  bool succeeded = false;
  bool stalled = false;       // no thread reached its next event
  std::uint32_t process = 0;  // where it diverged
  std::uint64_t events = 0;   // how many of that process's were replayed
  std::string divergence;
  bool in_written_data = false;
  std::vector<Race> races;
};

struct SearchResult {
  std::optional<Schedule> schedule;
  // If there is none.
  Trial furthest;
  Schedule furthest_schedule{};
  // The search has looked at the whole run up to the divergence, and has seen no race.
  bool race_free = false;
  std::size_t trials = 0;
};

// Replays under a schedule. Given a number of events, it also finds the races after that many.
using TrialRunner = std::function<Trial(const Schedule&, std::optional<std::uint64_t> find_races_from)>;

SearchResult search_races(const TrialRunner& run, const std::function<bool()>& out_of_time,
                          SegmentPolicy first = SegmentPolicy::late);

}  // namespace retread
