// The shell commands that a user gives to `explore`, and the signals that interrupt a campaign.
#pragma once

#include "common/files.h"
#include "supervisor/launch/spawn.h"

namespace retread::explorer {

// From here on Ctrl-C and its kin end nothing by themselves.
void catch_interruptions();
// The signal, or zero.
int interruption();
// Throws Interrupted.
void throw_if_interrupted();
// As they were before `catch_interruptions`.
InheritedSignals original_signals();

class ShellCommand {
 public:
  // `role` is "check" or "client".
  ShellCommand(std::string role, std::string command, const std::vector<std::string>& environment,
               const File& input);
  ShellCommand(const ShellCommand&) = delete;
  ShellCommand& operator=(const ShellCommand&) = delete;
  // Kills the shell if it still runs.
  ~ShellCommand();

  // Waits up to `milliseconds`. Nothing if it still runs. Throws a UserError if the shell could not run it.
  std::optional<bool> has_passed(int milliseconds);
  // All that it has printed.
  File take_output() { return std::move(output_); }

 private:
  std::string role_;
  std::string command_;
  File output_ = memory_file("retread-shell");
  File handle_;  // a pidfd
  std::optional<bool> passed_;
};

}  // namespace retread::explorer
