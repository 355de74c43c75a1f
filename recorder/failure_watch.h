// Stores every thread's backtrace in a recording when one of its processes crashes, deadlocks or hangs.
#pragma once

#include <chrono>
#include <functional>
#include <map>

#include "recorder/recording/backtraces.h"
#include "recorder/reserved_room.h"
#include "runtime/session.h"
#include "supervisor/inspect/blocked_threads.h"

namespace retread {

class FailureWatch {
 public:
  FailureWatch(std::string folder, Session& session, const ReservedRoom& room);

  void note(const Message& message);
  // Call it often. Now and then it looks for processes that are stuck.
  void look();
  [[nodiscard]] bool saw_deadlock() const { return !deadlocked_.empty(); }
  // For a run that is about to be ended.
  void record_hang(const std::string& cause);
  // For a run that has ended by itself. Threads that only seemed stuck are forgotten.
  void forget_standstills();

 private:
  using Clock = std::chrono::steady_clock;

  void look_at(pid_t process, const BlockedThreads& blocked);
  void take(pid_t process, const std::string& cause, const std::set<pid_t>& failed,
            const std::function<void()>& let_go = {});
  void store() const;

  std::string folder_;
  Session& session_;
  const ReservedRoom& room_;
  Clock::time_point next_look_;
  std::map<pid_t, BlockedThreads> last_seen_;
  std::vector<std::pair<pid_t, Snapshot>> snapshots_;  // the latest of each process, oldest first
  std::set<pid_t> deadlocked_;
  std::set<pid_t> standing_still_;
};

}  // namespace retread
