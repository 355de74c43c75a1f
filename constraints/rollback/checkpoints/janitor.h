// A process that cleans up if retread is killed during a run with checkpoints or rollback, and otherwise
// does nothing.
#pragma once

#include <atomic>
#include <string>

#include "common/files.h"
#include "constraints/rollback/in_process/rollback_part.h"

namespace retread {

class Janitor {
 public:
  // Shared with it.
  struct Orders {
    // Otherwise the whole folder goes, and not only the checkpoints that the recording does not need.
    std::atomic<bool> keeps_recording;
  };

  // Make it before the program starts.
  Janitor(Session& session, const std::string& recording);
  Janitor(const Janitor&) = delete;
  Janitor& operator=(const Janitor&) = delete;
  ~Janitor();

  Orders* operator->() const { return orders_; }

 private:
  Orders* orders_ = nullptr;
  File lifeline_;
  pid_t id_ = 0;
};

}  // namespace retread
