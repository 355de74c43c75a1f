// Runs a program so that a failure in any of its processes is rolled back. docs/rollback.md says what that
// means, and in_process/rollback_mode.h how it is done.
#pragma once

#include <list>

#include "constraints/rollback/patient.h"
#include "supervisor/launch/launch.h"

namespace retread {

class Rollback {
 public:
  // `session` is one for Activity::record.
  Rollback(const Program& program, SharedSession& session, RollbackSettings settings);

  RunResult launch(LaunchSettings launching);

  // The rest is for the callbacks of that run.

  // Rolls back each process that has a checkpoint, although nothing is wrong. Throws a UserError.
  void drill();
  void request_checkpoints();
  // Whether every process has yet to take that checkpoint, whether any has, and whether one is being stored.
  [[nodiscard]] bool awaits_all_snapshots() const;
  [[nodiscard]] bool awaits_any_snapshot() const;
  [[nodiscard]] bool is_storing() const;
  // Why a failure could not be rolled back now. Empty if it could.
  [[nodiscard]] const std::string& obstacle() const { return obstacle_; }
  // For how long threads have been held for checkpoints.
  [[nodiscard]] std::chrono::nanoseconds paused() const;
  // Under a new guard, a thread that has failed before gets all its attempts again.
  void forget_failures();
  // Lets the threads that have waited for a guard run side by side again.
  void end_waiting_for_guards() const;

 private:
  void note(const Message& message);
  void look();
  void admit_and_discharge();
  void trim_log();
  void look_for_obstacle();

  Program program_;
  Ward ward_;
  std::list<Patient> patients_;
  std::string obstacle_;
  bool is_log_full_ = false;
};

}  // namespace retread
