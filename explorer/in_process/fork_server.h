// Loading and rewriting a small program takes ten times as long as running it, so it is done once. The first
// process then stops before any of the program's code has run, and forks a copy of itself for each run.
#pragma once

#include "explorer/in_process/exchange.h"

namespace retread::explorer {

// Returns only in the copies, each with its own standard streams. Returns at once, and false, in a process
// that a run has started.
bool serve_runs(RunOrders& orders);

}  // namespace retread::explorer
