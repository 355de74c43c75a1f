#include "constraints/rollback/rollback_desk.h"

#include "common/messages.h"
#include "common/user_error.h"

namespace retread {

RunResult RollbackDesk::launch(const Program& program, SharedSession& session,
                               const LaunchSettings& launching, RollbackSettings settings) {
  settings.on_failure = [this, listener = settings.on_failure](const RollbackOutcome& outcome) {
    note_failure(outcome);
    if (listener) listener(outcome);
  };
  settings.on_checkpoint = [this](const std::string& problem) { note_checkpoint(problem); };
  settings.on_log_full = [this] {
    report_({.kind = ViolationKind::log_full, .outcome = Outcome::observed}, 0);
  };
  return rollback_.emplace(program, session, settings).launch(launching);
}

void RollbackDesk::note_failure(const RollbackOutcome& outcome) {
  const bool rolled_back = outcome.problem.empty();
  counters_.frozen += outcome.duration;
  Violation event{
      .kind = outcome.cause == RollbackCause::crash ? ViolationKind::crash : ViolationKind::deadlock,
      .thread = outcome.thread};
  if (outcome.cause == RollbackCause::request) {
    event.kind = ViolationKind::requested;
  } else if (outcome.cause == RollbackCause::violation) {
    const auto expected = expected_.extract(outcome.thread);
    // A thread that goes on reports its violation itself.
    if (!rolled_back || expected.empty()) return;
    event = expected.mapped();
  }
  event.outcome = rolled_back ? Outcome::rolled_back : Outcome::unresolved;
  report_(event, outcome.process);
}

void RollbackDesk::note_checkpoint(const std::string& problem) {
  ++(problem.empty() ? counters_.checkpoints : counters_.failed_checkpoints);
  if (!problem.empty()) problem_ = problem;
  // CRIU's own words differ from one failure to the next.
  const std::string gist = problem.substr(0, problem.find(" failed"));
  if (std::exchange(last_problem_, gist) == gist || problem.empty()) return;
  say("warning: " + problem);
  report_({.kind = ViolationKind::checkpoint_failed, .outcome = Outcome::observed}, 0);
}

bool RollbackDesk::serve(const std::string& request) {
  using namespace std::chrono_literals;
  if (!rollback_) throw UserError("the program runs with --rollback off");
  if (rollback_->obstacle() == log_is_full) throw UserError("rollback has ended, because its log is full");
  if (request == "rollback") {
    rollback_->drill();
    return true;
  }
  const auto now = std::chrono::steady_clock::now();
  // Whoever has asked waits for a minute at most.
  if (!asked_ || now - *asked_ > 1min) {
    asked_ = now;
    problem_.clear();
    rollback_->request_checkpoints();
  }
  // Some of a server's processes may have nothing to do.
  if (rollback_->is_storing() || (now - *asked_ < 1s && rollback_->awaits_any_snapshot())) return false;
  if (rollback_->awaits_all_snapshots()) {
    if (now - *asked_ < 5s) return false;
    problem_ = "no thread has made a call for 5 s; the first that does will take the checkpoint";
  }
  asked_.reset();
  if (!problem_.empty()) throw UserError(problem_);
  return true;
}

std::string RollbackDesk::status() {
  counters_.can_roll_back = rollback_ && rollback_->obstacle().empty();
  if (!rollback_) return "rollback     off\n";
  counters_.paused = rollback_->paused();
  return counters_.can_roll_back ? "rollback     possible\n"
                                 : "rollback     not possible: " + rollback_->obstacle() + "\n";
}

}  // namespace retread
