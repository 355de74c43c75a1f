// Stands between rollback and the people who watch a protected program: it turns what rollback has done into
// log entries and counters, and passes the operator's requests on.
#pragma once

#include "constraints/guards/counters.h"
#include "constraints/rollback/rollback.h"

namespace retread {

class RollbackDesk {
 public:
  using Report = std::function<void(const Violation&, int process)>;

  RollbackDesk(Counters& counters, Report report) : counters_(counters), report_(std::move(report)) {}

  // In place of `launch`. Whatever `settings.on_failure` is, it hears of each failure too.
  RunResult launch(const Program& program, SharedSession& session, const LaunchSettings& launching,
                   RollbackSettings settings);

  // A thread has met this violation, and is about to ask for a rollback.
  void expect(const Violation& violation) { expected_[violation.thread] = violation; }

  // For "checkpoint" or "rollback". Call it until it returns true. Throws a UserError if it has not been
  // done.
  bool serve(const std::string& request);
  // Brings the counters up to date, and returns a line for `control status`.
  std::string status();
  // Null without rollback.
  Rollback* rollback() { return rollback_ ? &*rollback_ : nullptr; }

 private:
  void note_failure(const RollbackOutcome& outcome);
  void note_checkpoint(const std::string& problem);

  Counters& counters_;
  Report report_;
  std::optional<Rollback> rollback_;
  // Of a request for a checkpoint.
  std::optional<std::chrono::steady_clock::time_point> asked_;
  std::string problem_;
  std::map<ThreadId, Violation> expected_;
  std::string last_problem_;
};

}  // namespace retread
