// The program's side of a CRIU checkpoint.
//
// CRIU never touches the live process. With all threads at rest, that forks a *snapshot*: a process of one
// thread, without descriptors, timers or children, whose memory holds the place where each thread goes on.
// The service thus pauses only for a fork, and nothing that goes wrong in a dump can reach it. When CRIU
// restores the snapshot, it takes its descriptors from the `retread` process and starts its threads anew.
#pragma once

#include "constraints/rollback/in_process/rollback_part.h"
#include "constraints/rollback/in_process/seat.h"
#include "constraints/rollback/in_process/snapshot_memory.h"

namespace retread {

class Snapshot {
 public:
  class Heir {
   public:
    // In the restored process, before any thread goes on. It has the events open as `descriptor`.
    virtual void restored(int descriptor) = 0;

   protected:
    ~Heir() = default;
  };

  Snapshot(Seats& seats, Heir& heir) : seats_(seats), heir_(heir) {}

  // All other threads must be pinned. In a restored process each thread jumps to its ResumePoint.
  Checkpointing::Refusal take();

 private:
  [[noreturn]] void live_as_snapshot();
  // Returns the descriptor of the events.
  int await_handover(long supervisor);
  [[noreturn]] void start_threads();

  Seats& seats_;
  Heir& heir_;
  SnapshotMemory memory_;
  void* stack_ = nullptr;
};

}  // namespace retread
