// The processes of one run. retread is their subreaper, so each is its child or descends from one.
#pragma once

#include <sys/types.h>

#include <functional>
#include <optional>
#include <set>

namespace retread {

class ProcessTree {
 public:
  // Make it before the first process starts: children that retread has by then, which a shell may have left
  // it through `exec`, are never waited for or ended.
  ProcessTree();

  void set_first(pid_t process) {
    first_ = process;
    first_status_.reset();
  }

  // Collects the processes that have ended, without blocking, and tells of each with its wait status.
  void reap(const std::function<void(pid_t, int)>& ended);
  // The wait status of the first process, once it has been collected.
  [[nodiscard]] std::optional<int> first_status() const { return first_status_; }
  [[nodiscard]] bool empty() const;
  [[nodiscard]] std::set<pid_t> own_children() const;
  // Kills and collects them all.
  void end_all();

 private:
  void note_end(pid_t process, int status);

  std::set<pid_t> strangers_;
  pid_t first_ = 0;
  std::optional<int> first_status_;
};

bool descends_from_retread(pid_t process);

}  // namespace retread
