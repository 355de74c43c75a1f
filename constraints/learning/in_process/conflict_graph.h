// The conflict-serializability graph, reduced to what can still close a cycle.
//
// An edge always ends at the LifeTx that is running, so a new cycle passes through an open LifeTx. A thread's
// LifeTxes are chained in program order, so whoever reaches one of them reaches all the later ones. It is
// therefore enough to know, for each open LifeTx, the earliest time in every other thread that it reaches.
// Finished LifeTxes need no nodes at all.
#pragma once

#include <optional>
#include <vector>

#include "constraints/learning/in_process/site_table.h"

namespace retread {

class ConflictGraph {
 public:
  // Ends the thread's open LifeTx, if any, and opens one that holds its events from `start` on.
  void begin(ThreadId thread, Time start);
  void end_thread(ThreadId thread);

  // If an edge from the event (`from`, `time`) to the open LifeTx of `to` would close a cycle: the time of
  // that LifeTx's latest event on the cycle's way out. A cut after that time prevents the cycle.
  [[nodiscard]] std::optional<Time> cycle(ThreadId from, Time time, ThreadId to) const;
  void add_edge(ThreadId from, Time time, ThreadId to);

 private:
  struct Path {
    ThreadId thread;
    Time arrives;  // the earliest time reached in that thread
    Time leaves;   // the latest event of the open LifeTx from which a path leads there
  };
  struct OpenLifeTx {
    ThreadId thread;
    Time start;
    std::vector<Path> paths;

    // The time at which a path to the given event leaves this LifeTx.
    [[nodiscard]] std::optional<Time> way_to(ThreadId other, Time time) const;
    void add(const Path& path);
  };

  std::vector<OpenLifeTx> open_;
};

}  // namespace retread
