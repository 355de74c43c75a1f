// Brings a checkpoint back to life, as a process that replays the events since.
#pragma once

#include "constraints/rollback/checkpoints/criu.h"
#include "recorder/recording/recording.h"
#include "supervisor/launch/shared_session.h"

namespace retread {

// Gives a copy of a snapshot all that it needs to begin. Throws a UserError.
void start_copy(const File& channel, const SharedSession& session, const ProcessSettings& process);

// For `start_at_checkpoint`.
pid_t restore_for_replay(const Recording& recording, SharedSession& session, const ProcessSettings& process);

}  // namespace retread
