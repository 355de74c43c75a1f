// Runs a program so that a failure is rolled back to a checkpoint and replayed up to a cut.
// constraints/rollback/ has the cut, and the program's side.
#pragma once

#include "constraints/rollback/checkpoints/criu.h"
#include "supervisor/launch/launch.h"

namespace retread {

enum class RollbackCause : std::uint8_t { crash, deadlock, violation, request };

struct RollbackOutcome {
  RollbackCause cause;
  std::string problem;  // empty if it has been rolled back
  pid_t process;
  ThreadId thread;
  std::chrono::nanoseconds duration;
};

struct RollbackSettings {
  std::optional<Criu> criu;  // without it, the start of the process is the only checkpoint
  std::chrono::nanoseconds checkpoint_interval = std::chrono::minutes(1);
  std::uint64_t log_limit = std::uint64_t{1} << 30U;
  std::function<void(const RollbackOutcome&)> on_failure;
  std::function<void(const std::string& problem)> on_checkpoint;  // empty if one has been taken
  std::function<void()> on_log_full;
  std::function<bool()> has_stalled;
  std::function<void(bool)> suspend_stalls;
};

// What an operator has asked for. Each is cleared when the work begins, and its outcome is told as usual.
struct RollbackRequests {
  bool checkpoint = false;
  bool rollback = false;
};

// In place of `launch`. `session` is one for Activity::record. Of a run that fails after all, the recording
// is kept.
RunResult launch_with_rollback(const Program& program, SharedSession& session, LaunchSettings launching,
                               const RollbackSettings& settings, RollbackRequests& requests);

}  // namespace retread
