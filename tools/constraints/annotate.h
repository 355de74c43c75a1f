// Adds to constraints what the program's files say about their sites.
#pragma once

#include "constraints/file/constraints.h"
#include "tools/symbols.h"

namespace retread {

// Where std::atomic or std::mutex is inlined, the line that matters is the one that uses it. `frames` is not
// empty.
const SourceFrame& users_frame(const std::vector<SourceFrame>& frames);

// Fills in source lines, the names of functions and variables, the wrappers' frame rules, anchors and twins.
void annotate(Constraints& constraints);

}  // namespace retread
