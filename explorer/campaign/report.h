// Tells the user about a failing run.
#pragma once

#include "explorer/campaign/narrator.h"

namespace retread::explorer {

// "killed by SIGSEGV", "deadlock".
std::string describe_failure(const Run& run);

// Prints the forced switches with their source lines, where the threads were left, and the end of stderr.
void report_schedule(Narrator& narrator, const Run& run);

}  // namespace retread::explorer
