// Runs a program under the runtime, and looks after it until it ends.
//
//   SharedSession session(Activity::run);
//   LaunchSettings settings;
//   settings.on_message = [&](const Message& message) { … };
//   return launch(find_program(command), session, settings).exit_status();
#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "supervisor/launch/program.h"
#include "supervisor/launch/shared_session.h"
#include "supervisor/launch/spawn.h"

namespace retread {

// Whose run it is.
enum class Custody {
  // The user's (record, protect). retread stands in for the program: it passes signals on, prints failures as
  // they come, never ends the program, and returns when the first process ends.
  user,
  // retread's (learn). A failure, a divergence or Ctrl-C ends every process, and so does the end of the
  // first.
  first_process,
  // The same, but the run lasts until its last process has ended (replay).
  all_processes,
};

struct LaunchSettings {
  Custody custody = Custody::user;
  // In the user's custody: the run lasts until its last process has ended, as a daemon's does.
  bool waits_for_all = false;
  // Address randomisation is turned off for the activities `record` and `replay`, whatever this says.
  ProcessSettings process;
  // Sees every message, after the launcher has dealt with those that RunResult holds.
  std::function<void(const Message&)> on_message;
  // Called whenever the mailbox has been emptied, and at least once in each interval.
  std::function<void()> on_idle;
  std::chrono::milliseconds idle_interval{100};
  // Called with the wait status of each child of retread's that has ended.
  std::function<void(pid_t, int)> on_child_end;
  // Called when the run is over, to end the helpers that would count as processes of the program.
  std::function<void()> on_end;
  // If set, this starts the first process, which must become a child of retread's.
  std::function<pid_t()> start;
  // These two end every process: when the time is up, and when the function, called with `on_idle`, says so.
  std::optional<std::chrono::milliseconds> time_limit;
  std::function<bool()> should_end;
};

constexpr int exit_status_for_signal(int signal) { return 128 + signal; }

struct RunResult {
  int wait_status = 0;  // of the first process
  std::chrono::nanoseconds duration{};
  bool timed_out = false;
  bool ended_on_request = false;  // by `should_end`
  bool outlived = false;          // in the user's custody: other processes of the program still run
  bool asked_to_end = false;      // in the user's custody: retread has had a signal such as Ctrl-C
  bool runtime_started = false;
  // The distinct texts of each kind of message. Warnings have been printed.
  std::vector<std::string> warnings;
  std::vector<std::string> failures;
  std::vector<std::string> divergences;
  std::vector<std::string> deadlocks;

  // As a shell reports it.
  [[nodiscard]] int exit_status() const;
};

// Thrown when a signal such as Ctrl-C has ended a run in retread's custody. `main` exits with 128 + signal.
struct Interrupted {
  int signal;
};

// Throws a UserError if the program did not start. An exception from a callback ends a run in retread's
// custody and is thrown on; in the user's custody it becomes a warning. Call it from the main thread only.
RunResult launch(const Program& program, SharedSession& session, const LaunchSettings& settings);

}  // namespace retread
