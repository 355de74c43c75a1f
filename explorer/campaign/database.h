// The file that keeps a Coverage from one campaign to the next. docs/formats.md describes it.
#pragma once

#include <span>

#include "explorer/search/coverage.h"

namespace retread {

namespace explorer {

// A file that is missing or empty holds nothing yet. Throws a UserError if it is damaged, or cannot be
// written.
Coverage load_database(const std::string& path);
// Adds to the file in one step, so that several campaigns can share it.
void extend_database(const std::string& path, const Coverage& coverage);

}  // namespace explorer

// Whether the file claims to be one, sound or not.
bool is_coverage_database(const std::string& path);
// Adds to `output`, if that exists. It stays as it was if an input is unsound.
void merge_coverage_databases(const std::string& output, std::span<const std::string> inputs);

}  // namespace retread
