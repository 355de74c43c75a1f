// Runs one of the user's own tools beside retread.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

namespace retread {

// Searches PATH. Its stdout and stderr go to `output`, if that is given. Returns -1 if it cannot be started.
pid_t start_tool(const std::vector<std::string>& command, int output = -1);

// Does not collect it.
bool has_ended(pid_t child);

// As a shell reports it.
int await_tool(pid_t process);

}  // namespace retread
