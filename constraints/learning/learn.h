// `retread learn`. Both ways create `file` or add to it.
#pragma once

#include "constraints/learning/subject.h"

namespace retread {

void learn_from_recordings(const std::string& file, const std::vector<std::string>& folders,
                           bool ignores_lifetimes);

// Returns whether any run has passed.
bool learn_from_command(const std::string& file, const std::vector<std::string>& command,
                        const SubjectSettings& settings, std::uint64_t runs);

}  // namespace retread
