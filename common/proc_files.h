// What /proc says about a process or thread. Both functions give an empty text if it has gone.
#pragma once

#include <sys/types.h>

#include <string>
#include <string_view>

namespace retread {

// The contents of /proc/TASK/NAME.
std::string proc_file(pid_t task, std::string_view name);
// The value of a line in /proc/TASK/status.
std::string status_field(pid_t task, std::string_view name);

}  // namespace retread
