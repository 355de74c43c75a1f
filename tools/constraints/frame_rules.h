// Reads from an ELF file's unwind tables how to step out of a function.
#pragma once

#include <string>

#include "constraints/plan.h"

namespace retread {

// The rule in force at `offset`. Its base is `none` if there is no rule, or none that simple.
FrameRule frame_rule_at(const std::string& module_path, std::uint64_t offset);

}  // namespace retread
