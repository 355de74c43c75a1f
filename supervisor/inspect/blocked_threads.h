// Tells from /proc, without stopping it, whether a process is stuck.
#pragma once

#include <sys/types.h>

#include <map>
#include <set>
#include <string>

#include "events/base/address.h"

namespace retread {

// One look at a process. If two are equal, no thread that waits has run in between.
class BlockedThreads {
 public:
  explicit BlockedThreads(pid_t process);

  // The threads that wait for each other's mutexes in a circle, or for one's own.
  [[nodiscard]] std::set<pid_t> in_mutex_cycles() const;
  // Whether all threads wait for another, with no time limit. Only a signal or another process can end that.
  [[nodiscard]] bool all() const { return all_; }
  // Drops the threads that have run since `earlier`.
  void keep_unchanged_since(const BlockedThreads& earlier);

 private:
  struct Waiter {
    Address futex;
    pid_t owner;  // if the futex is a mutex
    std::string context_switches;

    bool operator==(const Waiter&) const = default;
  };

  std::map<pid_t, Waiter> waiters_;
  bool all_ = false;
};

}  // namespace retread
