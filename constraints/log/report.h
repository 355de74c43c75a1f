// The violations in many logs.
#pragma once

#include <string>
#include <vector>

namespace retread {

// `format` is text, json or html. The page has a learning curve if `file` names the constraints.
std::string report_on_logs(const std::vector<std::string>& logs, const std::string& format,
                           const std::string& file, const std::vector<std::string>& source_folders);

}  // namespace retread
