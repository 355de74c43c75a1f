// Rollback's part of the session.
#pragma once

#include "replayer/in_process/replay_part.h"

namespace retread {

// What one process and the `retread` process tell each other.
struct alignas(128) Berth {
  enum class Refusal : std::uint8_t { none, busy_threads, children, no_fork, filtered, shared_memory };

  std::atomic<int> process;           // zero while the berth is free
  std::atomic<std::uint32_t> number;  // of the process in the log, which an execve changes
  Address stack_cache_lock;
  // One more than the number of a system call after which the process cannot be rolled back.
  std::atomic<long> bound_by;
  // A thread has had a setting of its own in the kernel, so one that has ended cannot be brought back.
  std::atomic<bool> threads_differ;
  std::atomic<bool> shares_memory;  // that it may write to

  // Set by the `retread` process.
  std::atomic<std::uint32_t> rollbacks;
  std::atomic<bool> is_being_frozen;  // so threads linger before their system calls
  std::atomic<bool> awaits_guard;     // meanwhile the threads go on running one at a time
  // Asks for a snapshot: for how many nanoseconds threads may wait for the others to come to rest.
  std::atomic<std::int64_t> wanted;

  // The answer. The `retread` process clears the first two once it has read the rest.
  std::atomic<int> snapshot;  // its process id
  std::atomic<Refusal> refusal;
  LogPosition position;
  std::uint32_t rollbacks_at_snapshot;
  std::atomic<std::int64_t> paused;  // for how many nanoseconds threads have been held so far
  kernel::FutexWord detached;        // the snapshot shares nothing with the process any more
  // Of a snapshot that is under way, and of the child that forks it. The kernel writes these ids as it forks,
  // so neither is lost if the process is killed or rolled back before it can answer.
  std::atomic<int> unfinished;
  std::atomic<int> go_between;
};

// How the threads go on once a rehearsal has become the live process.
struct RollbackPlan {
  int events_descriptor;
  ThreadId failed_thread;  // none if the threads need no steering
  bool too_early;          // it was, so it first tries going last
  std::uint32_t attempt;   // from 0, at this failure
  std::int64_t lost_time;  // how long the failed thread ran after the last of its events that is kept, in ns
};

struct RollbackPart {
  static constexpr std::size_t berth_count = 1024;

  Extent berths;  // the first is the first process's
  // In a rehearsal's own session.
  RollbackPlan plan;
  std::atomic<bool> has_arrived;  // all its threads stand at the cut
};

inline RollbackPart& rollback_part(const Session& session) {
  return session.part<RollbackPart, Session::Owner::rollback>();
}

}  // namespace retread
