// Puts the memory and the threads of a rehearsal into the frozen process that it has been copied from.
//
// The two have a common past, so most of their mappings and pages are alike, and only the rest is changed.
// The frozen process keeps its views of files and whatever it shares with others: the cut has kept every call
// that changed those. Each thread of the rehearsal gets the kernel's thread that it had, if that is still
// there.
#pragma once

#include "constraints/rollback/frozen_process.h"
#include "supervisor/inspect/remote_calls.h"

namespace retread {

class Transplant {
 public:
  // Stops the rehearsal, whose threads have all arrived. Changes nothing. Throws a UserError.
  Transplant(pid_t rehearsal, const Session& its_session, FrozenProcess& frozen);

  // If this throws a UserError, the frozen process is in pieces and has been killed.
  void perform();

 private:
  struct Graft {
    Address record;  // its Thread
    ThreadState state;
  };

  bool stop_rehearsal(const Session& session);
  void end_spare_threads();
  void match_mappings(BorrowedThread& hand);
  void copy_pages();
  pid_t add_thread(BorrowedThread& hand);

  pid_t rehearsal_;
  FrozenProcess& frozen_;
  std::optional<StoppedThreads> stopped_;
  std::map<ThreadId, Graft> grafts_;
  Address instruction_ = 0;  // a `syscall` in the runtime
  Address program_break_ = 0;
  std::vector<Mapping> wanted_;
};

}  // namespace retread
