// Finds the program that a command names, and checks that the runtime can get into it.
#pragma once

#include <string>
#include <vector>

namespace retread {

// The three arguments of execve.
struct Program {
  // Absolute for an ELF file. A script's path stays as execvp would pass it, because the script sees it.
  std::string path;
  std::vector<std::string> arguments;
  std::vector<std::string> environment;
};

// Resolves `command` as execvp does, with retread's own environment, and checks it.
// Throws a UserError with status 127 or 126 where `env` would fail, and with 125 where only retread does.
Program find_program(const std::vector<std::string>& command);

// Follows #! lines to the ELF file that the kernel would run for `path`, checks that, and returns its path.
// An error calls the file `subject`.
std::string checked_executable(const std::string& path, std::string subject);

}  // namespace retread
