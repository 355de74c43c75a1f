// Moves constraints over to a new build of their program.
#pragma once

#include <string>
#include <vector>

namespace retread {

// Without `builds`, looks at the paths in `file`. With `keeps_fixes`, losing a proven guard is a UserError.
void carry_file(const std::string& file, const std::string& output, const std::vector<std::string>& builds,
                bool keeps_fixes);

}  // namespace retread
