// Brings a checkpoint back to life, as a process that replays the events since.
#pragma once

#include <map>

#include "constraints/rollback/checkpoints/criu.h"
#include "recorder/in_process/recorder_part.h"
#include "recorder/recording/recording.h"
#include "supervisor/launch/shared_session.h"
#include "supervisor/launch/spawn.h"

namespace retread {

// What the new process gets from outside.
struct Inheritance {
  std::string working_folder;
  std::map<int, int> descriptors;     // retread's own, by the number that they get
  std::vector<int> closed_on_exec{};  // sorted
  int events_number = 0;              // one that is not among those
};

// Makes process `id`, and calls `meanwhile` before that runs any of the program's code. Throws a UserError.
void restore_checkpoint(const Criu& criu, const std::string& images, pid_t id, const SharedSession& session,
                        const Inheritance& inheritance, const std::function<void()>& meanwhile);

// For `start_at_checkpoint`.
pid_t restore_for_replay(const Recording& recording, const LogPosition& position, SharedSession& session,
                         const ProcessSettings& process);

}  // namespace retread
