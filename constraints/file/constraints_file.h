// Reads and updates a constraints file on disk. Every failure is a UserError that names the file.
#pragma once

#include <functional>
#include <string>

#include "constraints/file/constraints.h"

namespace retread {

Constraints load_constraints(const std::string& path);

// For a file that is to be added to: one that is absent or has no bytes holds no constraints. Fails if its
// folder cannot be written, so that no training is wasted.
Constraints load_constraints_to_extend(const std::string& path);

// Lets `change` edit whatever the file holds by now, and replaces it atomically if that changes it.
// Concurrent callers take turns. Returns the result.
Constraints update_constraints_file(const std::string& path, const std::function<void(Constraints&)>& change);

// Merges `learned` into the file. Runs that teach nothing at all leave it as it is, learning curve included.
Constraints extend_constraints_file(const std::string& path, const Constraints& learned);

}  // namespace retread
