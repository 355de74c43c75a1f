// The program's side of a checkpoint.
//
// With all threads at rest, the process forks a *snapshot*: a process of one thread, without descriptors,
// timers or children, whose memory holds the place where each thread goes on. The service pauses only for
// that fork. The snapshot sleeps, and forks a copy of itself for each replay, or for CRIU to dump. A copy
// takes a session from the `retread` process and starts its threads anew.
#pragma once

#include "constraints/rollback/in_process/rollback_part.h"
#include "constraints/rollback/in_process/seat.h"
#include "constraints/rollback/in_process/snapshot_memory.h"

namespace retread {

class Snapshot {
 public:
  class Heir {
   public:
    // In a copy, before any thread goes on. It has the events open as `descriptor`.
    virtual void restored(int descriptor) = 0;

   protected:
    ~Heir() = default;
  };

  Snapshot(Seats& seats, Heir& heir) : seats_(seats), heir_(heir) {}

  // All other threads must be pinned. In a copy, each thread jumps to its ResumePoint.
  Berth::Refusal take(Berth& berth);
  // Undoes what `take` changes in the kernel. Call it after a rollback, which may have cut that short.
  static void tidy_up(Berth& berth);

 private:
  [[noreturn]] void fork_and_leave();
  [[noreturn]] void live_as_snapshot();
  [[noreturn]] void live_as_copy(bool is_for_dump, int channel);
  void await_handover();
  [[noreturn]] void start_threads();

  Seats& seats_;
  Heir& heir_;
  SnapshotMemory memory_;
  Berth* berth_ = nullptr;
  void* stacks_ = nullptr;
  long origin_ = 0;  // the process's id
};

}  // namespace retread
