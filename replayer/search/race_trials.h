// Runs the search for the order of a recording's data races.
#pragma once

#include "replayer/replay.h"
#include "replayer/search/race_search.h"

namespace retread {

// Whether threads ever ran side by side in it.
bool may_hold_races(const Recording& recording);

SearchResult search_recording(const Recording& recording, const SearchSettings& settings);

// What was tried, and which sites race where the runs part. It continues a sentence about the divergence.
std::string describe_failed_search(const Recording& recording, const SearchResult& result);

// For a recording in which no race is seen, and whose calls take other data in a replay. The schedule under
// which only data that is shown to be uninitialised may differ, as replayer/in_process/data_checks.h
// describes. Nothing if the data does not repeat from one replay to the next.
std::optional<Schedule> excuse_uninitialised_data(const Recording& recording, const SearchSettings& settings);

// Whether a replay that prints nothing diverges in written data.
bool differs_in_data(const Recording& recording, const Schedule& schedule, const SearchSettings& settings);

}  // namespace retread
