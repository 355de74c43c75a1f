// Rollback's part of the session.
#pragma once

#include "replayer/in_process/replay_part.h"

namespace retread {

// How a process that replaces a failed one replays its log, and goes on from there.
struct RollbackPlan {
  Extent closed_on_exec;         // of int: such descriptors among those that it inherits
  std::atomic<bool> taken_over;  // the failed process is killed, whatever becomes of retread
  ThreadId failed_thread;        // none if the threads need no steering
  bool too_early;                // it was, so it first tries going last
  std::uint32_t attempt;         // from 0, at this failure
  std::int64_t lost_time;  // how long the failed thread ran after the last of its events that is kept, in ns

  // Set by the runtime.
  Address stack_cache_lock;
  std::atomic<int> process_id;  // of the first process, or the one that stands in its place
  // One more than the number of a system call whose effect no other process can take over.
  std::atomic<long> bound_by;
};

// The first process forks a *snapshot* of itself, for CRIU to dump.
// constraints/rollback/in_process/snapshot.h says how.
struct Checkpointing {
  enum class Refusal : std::uint8_t { none, busy_threads, children, no_fork, filtered };

  bool at_start;  // each program that the first process runs begins with a snapshot
  // Asks for one: for how many nanoseconds threads may wait for the others to come to rest.
  std::atomic<std::int64_t> wanted;

  // Set by the runtime, and cleared by the `retread` process once it has read the rest.
  std::atomic<int> snapshot;  // a child of retread's
  std::atomic<Refusal> refusal;
  LogPosition position;
  std::atomic<std::int64_t> paused;  // for how many nanoseconds threads have been held so far
  kernel::FutexWord detached;        // the snapshot shares nothing with the process any more
};

struct RollbackPart {
  RollbackPlan plan;
  Checkpointing checkpointing;
};

inline RollbackPart& rollback_part(const Session& session) {
  return session.part<RollbackPart, Session::Owner::rollback>();
}

}  // namespace retread
