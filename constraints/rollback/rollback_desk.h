// Stands between rollback and the people who watch a protected program: it turns what rollback has done into
// log entries and counters, and passes the operator's requests on.
#pragma once

#include "constraints/guards/counters.h"
#include "constraints/rollback/rollback.h"

namespace retread {

class RollbackDesk {
 public:
  using Report = std::function<void(const Violation&, int process)>;

  RollbackDesk(Protection& protection, Counters& counters, Report report)
      : protection_(protection), counters_(counters), report_(std::move(report)) {}

  // In place of `launch`.
  RunResult launch(const Program& program, SharedSession& session, const LaunchSettings& launching,
                   RollbackSettings settings);

  // A thread has met this violation, and is about to ask for a rollback.
  void expect(const Violation& violation) { expected_[violation.thread] = violation; }

  // For "checkpoint" or "rollback". Call it until it returns true. Throws a UserError if it has not been
  // done.
  bool serve(const std::string& request);

 private:
  struct Errand {
    bool is_rollback;
    std::chrono::steady_clock::time_point asked;
    std::optional<std::string> problem = std::nullopt;  // set when it is over
  };

  void note_failure(const RollbackOutcome& outcome);
  void note_checkpoint(const std::string& problem);

  Protection& protection_;
  Counters& counters_;
  Report report_;
  const Session* session_ = nullptr;
  RollbackRequests requests_;
  std::optional<Errand> errand_;
  std::map<ThreadId, Violation> expected_;
  std::string last_problem_;
};

}  // namespace retread
