// The copy of retread that a recording holds if it begins at a checkpoint.
#pragma once

#include <span>
#include <string>

#include "recorder/recording/recording.h"

namespace retread {

// At the start of a run: keeps the running build at hand, even if it is upgraded.
void hold_tool();
// Copies the running build into the recording's folder. Throws a UserError.
void store_tool(const std::string& folder);

// If another build has made the recording, runs that with these arguments and returns its exit status.
std::optional<int> run_stored_tool(const Recording& recording, std::span<const std::string> arguments);

}  // namespace retread
