// For a file that several commands may add to at once, each by reading it and replacing it.
#pragma once

#include "common/files.h"

namespace retread {

// Throws a UserError unless a file can be put at `path`.
void require_replaceable(const std::string& path);

// Waits for other updates of `path`, and keeps them out until the result is closed. Where the file system has
// no locks, it does neither.
[[nodiscard]] File lock_for_update(const std::string& path);

}  // namespace retread
