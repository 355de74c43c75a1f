// `retread record`: one run or many, into a folder or a pack.
#pragma once

#include "recorder/recorded_run.h"

namespace retread {

// Returns the program's exit status. `most_runs` goes with RecordSettings::only_failure.
int record(const std::string& output, const Program& program, const RecordSettings& settings,
           std::uint64_t most_runs);

}  // namespace retread
