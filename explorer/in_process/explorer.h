// The explorer's entry into the program.
#pragma once

#include "runtime/session.h"

namespace retread {

// Starts the runtime for a series of recorded runs, each of which follows the plan that `retread explore` has
// left in the explorer::Exchange. Returns once in each. A replay it only traces.
void start_explorer(Session& session, Address initial_stack);

}  // namespace retread
