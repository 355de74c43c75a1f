// Takes the backtrace of every thread in one of the program's processes.
#pragma once

#include <sys/types.h>

#include <functional>
#include <map>
#include <set>

#include "recorder/recording/backtraces.h"
#include "runtime/session.h"

namespace retread {

class RawSnapshot {
 public:
  // Stops the process for a moment, which makes a few calls such as epoll_wait fail with EINTR. So it is for
  // a process that has failed. Throws a UserError if the host forbids ptrace.
  RawSnapshot(pid_t process, const Session& session, const std::set<pid_t>& failed, std::string cause);

  // With names and lines, which take far longer. It has no threads if the process had ended.
  [[nodiscard]] Snapshot named() const;

 private:
  Snapshot snapshot_;
  std::map<std::uint32_t, RecordedFrame> awaited_;  // by thread: where the lock is, if in a module
};

}  // namespace retread
