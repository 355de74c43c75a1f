#include "replayer/debug/debugged_replay.h"

#include <sys/prctl.h>

#include "common/messages.h"
#include "replayer/debug/child.h"
#include "replayer/in_process/replay_part.h"
#include "supervisor/launch/launch.h"

namespace retread {
namespace {

// In a session of its own, out of reach of the Ctrl-C that is meant for gdb.
pid_t start_replay(const Recording& recording, const Schedule& schedule, SharedSession& session) {
  const pid_t child = fork();
  if (child < 0) throw_errno("start", "the replay");
  if (child != 0) return child;
  setsid();
  prctl(PR_SET_PDEATHSIG, SIGTERM);
  int status = static_cast<int>(FailureStatus::own);
  try {
    const int recorded = replay_once(recording, schedule, session, {{}, std::chrono::seconds(UINT32_MAX)});
    require_whole_run(recording, *session);
    status = recorded;
  } catch (const Diverged& divergence) {
    if (replay_part(*session).debugging.wanted) say(std::string("the replay diverged: ") + divergence.what());
  } catch (const std::exception& error) {
    say(error.what());
  } catch (const Interrupted&) {
    // gdb has quit.
  }
  _exit(status);
}

}  // namespace

DebuggedReplay::DebuggedReplay(const Recording& recording, const Schedule& schedule,
                               const Settings& settings) {
  session_->ticking = settings.ticking;
  for (const std::size_t stream : {0U, 1U})
    recorder_part(*session_).output[stream].shown = settings.shown[stream];
  Debugging& debugging = replay_part(*session_).debugging;
  debugging.wanted = true;
  debugging.process = settings.process;
  supervisor_ = start_replay(recording, schedule, session_);
  while (debugging.process_id == 0) {
    if (has_ended(supervisor_)) throw ReplayEnded{await_tool(supervisor_)};
    kernel::futex_wait(debugging.process_id, 0, kernel::nanoseconds_per_second / 10,
                       kernel::Sharing::processes);
  }
  try {
    timeline_ = std::make_unique<Timeline>(*session_, settings.snapshot_memory, settings.is_interrupted);
  } catch (const UserError&) {
    end();
    throw;
  }
  reverser_ = std::make_unique<Reverser>(*timeline_);
}

std::array<std::uint32_t, 2> DebuggedReplay::shown() const {
  const auto& streams = recorder_part(*session_).output;
  return {std::max(streams[0].writes.load(), streams[0].shown),
          std::max(streams[1].writes.load(), streams[1].shown)};
}

std::optional<int> DebuggedReplay::end() {
  if (supervisor_ == 0) return std::nullopt;
  const bool runs_on = timeline_ && timeline_->has_ended();
  // Otherwise the process is about to be killed, which is no divergence.
  replay_part(*session_).debugging.wanted = runs_on;
  if (!runs_on) kill(supervisor_, SIGTERM);
  reverser_.reset();
  timeline_.reset();
  Tracee::collect_killed();
  const int status = await_tool(std::exchange(supervisor_, 0));
  return runs_on ? std::optional(status) : std::nullopt;
}

}  // namespace retread
