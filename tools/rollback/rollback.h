// Runs a program so that a crash, an abort or a deadlock is rolled back to the start of the process and
// replayed up to a cut. constraints/rollback/ has the cut, and the program's side.
#pragma once

#include "tools/launch.h"

namespace retread {

struct RollbackOutcome {
  bool rolled_back;
  bool deadlock;
  pid_t process;
  ThreadId thread;
};

struct RollbackSettings {
  std::uint64_t log_limit = std::uint64_t{1} << 30U;
  std::function<void(const RollbackOutcome&)> on_failure;
  std::function<void()> on_log_full;
};

// In place of `launch`. `session` is one for Activity::record. Of a run that fails after all, the recording
// is kept.
RunResult launch_with_rollback(const Program& program, SharedSession& session, LaunchSettings launching,
                               const RollbackSettings& settings);

}  // namespace retread
