#include "constraints/rollback/rollback_desk.h"

#include "common/messages.h"
#include "common/user_error.h"
#include "constraints/rollback/in_process/rollback_part.h"

namespace retread {

RunResult RollbackDesk::launch(const Program& program, SharedSession& session,
                               const LaunchSettings& launching, RollbackSettings settings) {
  session_ = &*session;
  settings.has_stalled = [this] { return counters_.count(Outcome::stalled) != 0; };
  settings.suspend_stalls = [this](bool suspended) { protection_.suspend(suspended); };
  settings.on_failure = [this](const RollbackOutcome& outcome) { note_failure(outcome); };
  settings.on_checkpoint = [this](const std::string& problem) { note_checkpoint(problem); };
  settings.on_log_full = [this] {
    report_({.kind = ViolationKind::log_full, .outcome = Outcome::observed}, 0);
  };
  return launch_with_rollback(program, session, launching, settings, requests_);
}

void RollbackDesk::note_failure(const RollbackOutcome& outcome) {
  const bool rolled_back = outcome.problem.empty();
  counters_.frozen += outcome.duration;
  // A snapshot that was under way has been given up.
  if (errand_ && !errand_->is_rollback && !errand_->problem) requests_.checkpoint = true;
  Violation event{
      .kind = outcome.cause == RollbackCause::crash ? ViolationKind::crash : ViolationKind::deadlock,
      .thread = outcome.thread};
  if (outcome.cause == RollbackCause::request) {
    event.kind = ViolationKind::requested;
    if (errand_ && errand_->is_rollback)
      errand_->problem = rolled_back ? "" : "cannot roll back: " + outcome.problem;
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
  counters_.paused = std::chrono::nanoseconds(rollback_part(*session_).checkpointing.paused);
  // One that was under way when the request came is too old to answer it.
  if (errand_ && !errand_->is_rollback && !requests_.checkpoint) errand_->problem = problem;
  // CRIU's own words differ from one failure to the next.
  const std::string gist = problem.substr(0, problem.find(" failed"));
  if (std::exchange(last_problem_, gist) == gist || problem.empty()) return;
  say("warning: " + problem);
  report_({.kind = ViolationKind::checkpoint_failed, .outcome = Outcome::observed},
          rollback_part(*session_).plan.process_id);
}

bool RollbackDesk::serve(const std::string& request) {
  const bool is_rollback = request == "rollback";
  if (session_ == nullptr) throw UserError("the program runs with --rollback off");
  if (!is_rollback && !session_->succession.takes_checkpoints)
    throw UserError("the program runs without CRIU checkpoints");
  if (recorder_part(*session_).recording_stopped)
    throw UserError("rollback has ended, because its log is full");
  const auto now = std::chrono::steady_clock::now();
  // Whoever has asked waits for a minute at most.
  if (!errand_ || errand_->is_rollback != is_rollback || now - errand_->asked > std::chrono::minutes(1)) {
    errand_ = {is_rollback, now};
    (is_rollback ? requests_.rollback : requests_.checkpoint) = true;
  }
  if (!is_rollback && rollback_part(*session_).checkpointing.wanted != 0 &&
      now - errand_->asked > std::chrono::seconds(5))
    errand_->problem = "no thread has made a call for 5 s; the first that does will take the checkpoint";
  if (!errand_->problem) return false;
  const std::string problem = *errand_->problem;
  errand_.reset();
  if (!problem.empty()) throw UserError(problem);
  return true;
}

}  // namespace retread
