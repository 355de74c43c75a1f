// A whole replay, one process of which is held for a debugger. A process of its own supervises it.
#pragma once

#include "replayer/debug/reverser.h"
#include "replayer/replay_run.h"

namespace retread {

// The replay has come to an end without that process, and has said why.
struct ReplayEnded {
  int status;
};

class DebuggedReplay {
 public:
  struct Settings {
    std::uint32_t process;  // its number in the recording
    Ticking ticking;
    std::uint64_t snapshot_memory;
    std::function<bool()> is_interrupted;
    std::array<std::uint32_t, 2> shown{};  // how many writes to stdout and stderr not to print
  };

  // Returns when the process has begun. Throws ReplayEnded, or a UserError.
  DebuggedReplay(const Recording& recording, const Schedule& schedule, const Settings& settings);
  DebuggedReplay(const DebuggedReplay&) = delete;
  DebuggedReplay& operator=(const DebuggedReplay&) = delete;
  ~DebuggedReplay() { end(); }

  Timeline& timeline() { return *timeline_; }
  Reverser& reverser() { return *reverser_; }
  [[nodiscard]] const Session& session() const { return *session_; }
  [[nodiscard]] std::array<std::uint32_t, 2> shown() const;

  // If the process has ever reached its exit, waits for the others and returns the replay's exit status.
  std::optional<int> end();

 private:
  SharedSession session_{Activity::replay};
  pid_t supervisor_ = 0;
  std::unique_ptr<Timeline> timeline_;
  std::unique_ptr<Reverser> reverser_;
};

}  // namespace retread
