#include "constraints/rollback/rehearsal.h"

#include <sys/wait.h>

#include "common/user_error.h"
#include "constraints/rollback/checkpoints/restore.h"
#include "supervisor/inspect/process.h"

namespace retread {

Rehearsal::Rehearsal(const CheckpointStore& store, CheckpointKeeper& keeper, const Script& script,
                     std::function<void()> meanwhile)
    : meanwhile_(std::move(meanwhile)) {
  const Session& live = *store.session;
  Session& session = *session_;
  session.succession.replaces = true;
  session.one_output_stream = live.one_output_stream;
  recorder_part(session).events_path = recorder_part(live).events_path;
  rollback_part(session).plan = script.plan;
  ReplayPart& replay = replay_part(session);
  replay.events_start = script.checkpoint.position.offset;
  replay.kept_events = session_.append(std::as_bytes(std::span(script.cut.kept)));
  replay.is_alone = replay.discard_output = true;
  replay.segment_policy = script.schedule.policy;
  replay.placements = session_.append(std::as_bytes(std::span(script.schedule.placements)));
  if (script.find_races_from) {
    session.serial = true;
    session.watcher = Watcher::race_finder;
    replay.find_races_from = *script.find_races_from;
  } else {
    // For the libraries that it loads.
    session_.set_sparse_sites(store.session.sparse_sites());
  }
  ProcessSettings process;
  process.input = process.output = process.errors = -1;
  try {
    start_copy(keeper.revive(script.checkpoint, id_, meanwhile_), session_, process);
  } catch (...) {
    end_child(id_);
    throw;
  }
}

Rehearsal::~Rehearsal() { end_child(id_); }

Trial Rehearsal::await(std::chrono::nanoseconds patience) {
  using Clock = std::chrono::steady_clock;
  const ReplayPart& replay = replay_part(*session_);
  Trial trial;
  std::uint64_t progress = 0;
  Clock::time_point progressed = Clock::now();
  while (!rollback_part(*session_).has_arrived) {
    meanwhile_();
    siginfo_t end{};
    waitid(P_PID, id_, &end, WEXITED | WNOHANG | WNOWAIT);
    for (Message message{}; session_.take(message); progressed = Clock::now()) {
      if (const auto race = carried_by<Race>(message)) trial.races.push_back(*race);
      if (message.kind == MessageKind::failure) throw UserError(std::string(message.text()));
      if (message.kind == MessageKind::divergence) trial.divergence = message.text();
    }
    if (const std::uint64_t now = replay.replay_progress; std::exchange(progress, now) != now)
      progressed = Clock::now();
    trial.events = replay.diverged_after;
    if (!trial.divergence.empty()) return trial;
    if (end.si_pid != 0 || Clock::now() - progressed > patience)
      return {.stalled = true, .divergence = "the replay of its log came to a stop", .races = {}};
    session_->mailbox.wait(kernel::nanoseconds_per_millisecond);
  }
  trial.succeeded = true;
  return trial;
}

}  // namespace retread
