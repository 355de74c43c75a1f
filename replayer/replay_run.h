// One run of a recording, under one schedule.
#pragma once

#include <chrono>
#include <functional>
#include <optional>

#include "common/user_error.h"
#include "recorder/in_process/recorder_part.h"
#include "recorder/recording/recording.h"
#include "replayer/search/schedule.h"
#include "supervisor/launch/shared_session.h"
#include "supervisor/launch/spawn.h"

namespace retread {

struct ReplaySettings {
  std::function<void(const Message&)> on_message;
  // How long the replay may go without an event. By default this follows from the recorded run's length.
  std::optional<std::chrono::seconds> stall_limit;
  // Called ten times a second, in place of showing the replay's own progress.
  std::function<void()> on_idle = {};
};

// The replay went another way than the recording. `what` says where.
class Diverged : public std::runtime_error {
 public:
  enum class Kind { other, stalled, written_data };

  explicit Diverged(const std::string& how, Kind kind = Kind::other) : std::runtime_error(how), kind_(kind) {}
  [[nodiscard]] bool stalled() const { return kind_ == Kind::stalled; }
  [[nodiscard]] bool in_written_data() const { return kind_ == Kind::written_data; }

 private:
  Kind kind_;
};

// Starts the first process of a recording that begins at a checkpoint, and returns its id. That takes CRIU,
// which belongs to rollback, so `main` sets this.
inline pid_t (*start_at_checkpoint)(const Recording&, SharedSession&, const ProcessSettings&) = nullptr;

// How long the recorded run took.
std::chrono::milliseconds length_of(const Recording& recording);

// Whether its processes really share their memory again, unless they are being debugged.
inline bool replays_in_lockstep(const Manifest& manifest) {
  return manifest.shares_memory && !manifest.checkpoint;
}

// `session` is a fresh one for Activity::replay, in which the caller may have set `watcher`, `serial`,
// `discard_output`, sites and an attachment. Returns the recorded exit status once every process has replayed
// its last event. Throws Diverged, a UserError if the replay cannot be made, and Interrupted on Ctrl-C.
int replay_once(const Recording& recording, const Schedule& schedule, SharedSession& session,
                const ReplaySettings& settings = {});

// The same, but it returns whether the replay has come to its end, in place of throwing Diverged.
bool replay_as_far_as_it_goes(const Recording& recording, const Schedule& schedule, SharedSession& session,
                              const ReplaySettings& settings);

// After such a replay. Throws a UserError that says how far it got, if that was not to the end of the run.
void require_whole_run(const Recording& recording, const Session& session);

}  // namespace retread
