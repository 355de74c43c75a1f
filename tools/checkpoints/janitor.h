// A process that cleans up if retread is killed during a run with checkpoints or rollback, and otherwise
// does nothing.
#pragma once

#include <atomic>
#include <functional>

#include "common/files.h"
#include "runtime/session.h"

namespace retread {

class Janitor {
 public:
  // Those that must not outlive retread. Zero is none.
  struct Processes {
    std::atomic<pid_t> snapshot;
    // Of these two one goes on, as the RollbackPlan says.
    std::atomic<pid_t> failed;
    std::atomic<pid_t> successor;
  };

  // Make it before the program starts. `remove_files` runs in a copy of retread as it is now.
  Janitor(Session& session, const std::function<void()>& remove_files);
  Janitor(const Janitor&) = delete;
  Janitor& operator=(const Janitor&) = delete;
  ~Janitor();

  Processes* operator->() const { return processes_; }

 private:
  Processes* processes_ = nullptr;
  File lifeline_;
  pid_t id_ = 0;
};

}  // namespace retread
