// `retread replay`, and replays on behalf of other commands.
#pragma once

#include <string>

#include "common/user_error.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/replay_run.h"

namespace retread {

// Opens a recording, and checks that its program and libraries are still the recorded ones.
// Throws a UserError that begins "cannot replay FOLDER".
Recording open_for_replay(const std::string& folder);

// A replay has diverged, and no search has helped.
class Unreplayable : public UserError {
 public:
  explicit Unreplayable(const UserError& error) : UserError(error) {}
};

struct SearchSettings {
  // How long to search for the order of races. By default this follows from the recorded run's length.
  std::optional<std::chrono::seconds> time_limit;
  std::optional<std::chrono::seconds> stall_limit;
  bool ignores_written_data = false;
  bool for_debugger = false;  // the trials count ticks, as its replay will

  [[nodiscard]] DataCheck data_check() const {
    return ignores_written_data ? DataCheck::ignore : DataCheck::strict;
  }
};

// Calls `attempt`, which is to call replay_once, with the recording's schedule. If that diverges, searches
// for a better schedule, stores it, and calls `attempt` again. Returns what it returns; a divergence that
// remains is thrown as Unreplayable.
int replay(const Recording& recording, const std::function<int(const Schedule&)>& attempt,
           const SearchSettings& settings = {});

// With the program's output.
int replay_and_print(const Recording& recording, const SearchSettings& settings);

Schedule schedule_for_debugging(const Recording& recording, const SearchSettings& settings);

// Puts "cannot replay FOLDER" in front.
UserError cannot_replay(const std::string& folder, const UserError& error);

}  // namespace retread
