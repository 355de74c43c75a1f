// The conflict-serializability graph of the regions into which threads are cut, reduced to what can still
// close a cycle.
//
// An edge always ends at the region that is running, so a new cycle passes through an open region. A thread's
// regions are chained in program order, so whoever reaches one of them reaches all the later ones. It is
// therefore enough to know, for each open region, the earliest time in every other thread that it reaches.
// Finished regions need no nodes at all.
#pragma once

#include <algorithm>
#include <utility>
#include <variant>
#include <vector>

#include "events/ids.h"

namespace retread {

// Each path keeps the Label of the edge that first made it.
template <typename Label = std::monostate>
class ConflictGraph {
 public:
  struct Path {
    ThreadId thread;
    Time arrives;  // the earliest time reached in that thread
    Time leaves;   // the latest event of the open region from which a path leads there
    Label label{};
  };

  // Ends the thread's open region, if any, and opens one that holds its events from `start` on.
  void begin(ThreadId thread, Time start) {
    Region& region = region_of(thread);
    if (!std::exchange(region.is_open, true)) open_.push_back(thread);
    region.start = start;
    // A hoisted cut lies in the past, and the paths that leave after it belong to the new region.
    std::erase_if(region.paths, [&](const Path& path) { return path.leaves < start; });
  }
  void end_thread(ThreadId thread) {
    region_of(thread) = Region();
    std::erase(open_, thread);
  }
  [[nodiscard]] Time start_of(ThreadId thread) { return region_of(thread).start; }
  [[nodiscard]] bool reaches_any(ThreadId thread) { return !region_of(thread).paths.empty(); }

  // The path with which an edge from the event (`from`, `time`) to the open region of `to` would close a
  // cycle. A cut after the time at which it leaves prevents that. Null if there is none.
  [[nodiscard]] const Path* cycle(ThreadId from, Time time, ThreadId to) {
    const std::vector<Path>& paths = region_of(to).paths;
    const auto path = std::ranges::find(paths, from, &Path::thread);
    return path != paths.end() && path->arrives <= time ? &*path : nullptr;
  }

  // Adds such an edge, for cycles through two threads only.
  void link(ThreadId from, Time time, ThreadId to, const Label& label = {}) {
    if (time >= start_of(from)) add(from, {to, start_of(to), time, label});
  }

  // Adds it for cycles of any length.
  void add_edge(ThreadId from, Time time, ThreadId to) {
    if (!region_of(to).is_open) return;
    for (const ThreadId thread : open_) {
      const Path* way = thread == from ? nullptr : cycle(from, time, thread);
      if (thread == to || (thread == from ? time < start_of(from) : way == nullptr)) continue;
      const Time leaves = way == nullptr ? time : way->leaves;
      add(thread, {to, start_of(to), leaves});
      for (const Path& onward : region_of(to).paths) add(thread, {onward.thread, onward.arrives, leaves});
    }
  }

 private:
  struct Region {
    bool is_open = false;
    Time start = 0;
    std::vector<Path> paths;  // at most one for each other thread
  };

  Region& region_of(ThreadId thread) {
    if (regions_.size() <= number_of(thread)) regions_.resize(number_of(thread) + 1);
    return regions_[number_of(thread)];
  }

  void add(ThreadId thread, const Path& path) {
    if (path.thread == thread) return;
    std::vector<Path>& paths = region_of(thread).paths;
    const auto known = std::ranges::find(paths, path.thread, &Path::thread);
    if (known == paths.end()) return paths.push_back(path);
    known->arrives = std::min(known->arrives, path.arrives);
    known->leaves = std::max(known->leaves, path.leaves);
  }

  std::vector<Region> regions_;  // by thread
  std::vector<ThreadId> open_;
};

}  // namespace retread
