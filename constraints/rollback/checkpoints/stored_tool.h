// The copy of retread that a recording holds if it begins at a checkpoint.
#pragma once

#include <string>

#include "recorder/recording/recording.h"

namespace retread {

// At the start of a run: keeps the running build at hand, even if it is upgraded.
void hold_tool();
// Copies the running build into the recording's folder. Throws a UserError.
void store_tool(const std::string& folder);

// Thrown when that copy has done the command's work.
struct DoneByStoredTool {
  int status;
};

// If another build has made the recording, runs that with this process's arguments, and throws the above.
void defer_to_stored_tool(const Recording& recording);

}  // namespace retread
