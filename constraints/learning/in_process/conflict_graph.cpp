#include "constraints/learning/in_process/conflict_graph.h"

namespace retread {

std::optional<Time> ConflictGraph::OpenLifeTx::way_to(ThreadId other, Time time) const {
  if (other == thread) return time >= start ? std::optional(time) : std::nullopt;
  const auto path = std::ranges::find(paths, other, &Path::thread);
  if (path == paths.end() || path->arrives > time) return std::nullopt;
  return path->leaves;
}

void ConflictGraph::OpenLifeTx::add(const Path& path) {
  if (path.thread == thread) return;
  const auto known = std::ranges::find(paths, path.thread, &Path::thread);
  if (known == paths.end()) return paths.push_back(path);
  known->arrives = std::min(known->arrives, path.arrives);
  known->leaves = std::max(known->leaves, path.leaves);
}

void ConflictGraph::begin(ThreadId thread, Time start) {
  const auto open = std::ranges::find(open_, thread, &OpenLifeTx::thread);
  if (open == open_.end()) return open_.push_back({thread, start, {}});
  open->start = start;
  // A hoisted cut lies in the past, and the paths that leave after it belong to the new LifeTx.
  std::erase_if(open->paths, [&](const Path& path) { return path.leaves < start; });
}

void ConflictGraph::end_thread(ThreadId thread) {
  std::erase_if(open_, [&](const OpenLifeTx& open) { return open.thread == thread; });
}

std::optional<Time> ConflictGraph::cycle(ThreadId from, Time time, ThreadId to) const {
  const auto target = std::ranges::find(open_, to, &OpenLifeTx::thread);
  return target == open_.end() ? std::nullopt : target->way_to(from, time);
}

void ConflictGraph::add_edge(ThreadId from, Time time, ThreadId to) {
  const auto target = std::ranges::find(open_, to, &OpenLifeTx::thread);
  if (target == open_.end()) return;
  for (OpenLifeTx& open : open_) {
    const std::optional<Time> leaves = open.thread == to ? std::nullopt : open.way_to(from, time);
    if (!leaves) continue;
    open.add({to, target->start, *leaves});
    for (const Path& onward : target->paths) open.add({onward.thread, onward.arrives, *leaves});
  }
}

}  // namespace retread
