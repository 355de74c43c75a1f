// Puts a constraints file into the terms of the `pset` and `lifetx` detectors.
#pragma once

#include "analysis/in_process/host.h"
#include "recorder/recording/recording.h"

namespace retread::analysis {

// Throws a UserError if the file cannot be read, or was learned from another build than the recorded one.
std::vector<Memo> tested_orders(const std::string& file, const Recording& recording);

}  // namespace retread::analysis
