// Makes logged dependences count as tested.
#pragma once

#include <string>
#include <vector>

namespace retread {

// Without `ids`, all that the log holds, except where a guard is proven.
void allow_entries(const std::string& file, const std::string& log, std::vector<std::string> ids);

}  // namespace retread
