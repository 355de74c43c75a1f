// Runs the search for the order of a recording's data races.
#pragma once

#include "replayer/search/race_search.h"
#include "tools/replay.h"

namespace retread {

// Whether threads ever ran side by side in it.
bool may_hold_races(const Recording& recording);

SearchResult search_recording(const Recording& recording, const SearchSettings& settings);

// What was tried, and which sites race where the runs part. It continues a sentence about the divergence.
std::string describe_failed_search(const Recording& recording, const SearchResult& result);

}  // namespace retread
