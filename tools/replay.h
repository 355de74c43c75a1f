// `retread replay`, and replays on behalf of other commands.
#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>

#include "recorder/recording/recording.h"
#include "tools/launch/shared_session.h"
#include "tools/options.h"

namespace retread {

// Opens a recording, and checks that its program and libraries are still the recorded ones.
// Throws a UserError that begins "cannot replay FOLDER".
Recording open_for_replay(const std::string& folder);

struct ReplaySettings {
  std::function<void(const Message&)> on_message;
  // How long the replay may go without an event. By default this follows from the recorded run's length.
  std::optional<std::chrono::seconds> stall_limit;
};

// `session` is a fresh one for Activity::replay, in which the caller may have set `watcher`, `serial`,
// `discard_output`, sites and an attachment. Returns the recorded exit status once every process has replayed
// its last event. Throws a UserError if the replay differs or cannot be made, and Interrupted on Ctrl-C.
int replay(const Recording& recording, SharedSession& session, const ReplaySettings& settings = {});

int run_replay(Arguments arguments);

}  // namespace retread
