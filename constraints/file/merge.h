// Combines what was learned in several places.
#pragma once

#include "constraints/file/constraints.h"

namespace retread {

// Returns what `output` then holds.
Constraints merge_constraints_files(const std::string& output, const std::vector<std::string>& inputs);

}  // namespace retread
