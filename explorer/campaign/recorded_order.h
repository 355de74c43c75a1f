// Reads from a recording what a run must do to repeat its interleaving.
#pragma once

#include "explorer/search/search.h"
#include "recorder/recording/recording.h"

namespace retread::explorer {

// Replays it twice: to add its shared sites to the coverage, and to trace its events at them.
Trace recorded_order(const Recording& recording, Coverage& coverage);

}  // namespace retread::explorer
