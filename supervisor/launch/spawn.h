// Starts a process that inherits from retread all that is not set here.
#pragma once

#include <sys/resource.h>
#include <sys/types.h>
#include <unistd.h>

#include <csignal>
#include <functional>
#include <map>
#include <optional>
#include <string>

#include "supervisor/launch/program.h"

namespace retread {

struct ProcessSettings {
  // retread's descriptors that become the standard streams.
  int input = STDIN_FILENO;
  int output = STDOUT_FILENO;
  int errors = STDERR_FILENO;
  std::string working_folder;
  std::optional<rlim_t> stack_limit;
  // For a tool that must run as another user. It keeps those of the capabilities that retread has.
  struct Identity {
    uid_t user;
    gid_t group;
    std::vector<unsigned> capabilities;
  };
  std::optional<Identity> identity;
  bool core_dumps = true;
  bool leads_group = false;
  // Whoever sends SIGKILL to the process that they started most often means the program.
  bool dies_with_retread = true;
  bool random_addresses = true;
  // If given, the process has these descriptors and no others: retread's own by the number that they get.
  std::optional<std::map<int, int>> descriptors;
  // If set, the process asks to be traced, and this is called once it has made its execve.
  std::function<void(pid_t)> tracer;

  // Whether `output` and `errors` are the same file.
  [[nodiscard]] bool has_one_output_stream() const;
};

// The signal state that retread was started with, where it has had to change its own.
struct InheritedSignals {
  sigset_t mask{};
  bool children_ignored = false;
};

// Makes retread's own writes past the limit on the size of files fail, instead of killing it. The processes
// that it starts do not inherit this.
void survive_file_size_limit();

// Returns once execve has succeeded, or throws a UserError.
pid_t spawn(const Program& program, const ProcessSettings& settings, const InheritedSignals& signals);

}  // namespace retread
