#include "common/proc_files.h"

#include <fmt/core.h>

#include <fstream>
#include <sstream>

namespace retread {

std::string proc_file(pid_t task, std::string_view name) {
  std::ostringstream contents;
  contents << std::ifstream(fmt::format("/proc/{}/{}", task, name)).rdbuf();
  return contents.str();
}

std::string status_field(pid_t task, std::string_view name) {
  const std::string status = "\n" + proc_file(task, "status");
  const std::size_t label = status.find(fmt::format("\n{}:\t", name));
  if (label == std::string::npos) return {};
  const std::size_t begin = label + name.size() + 3;
  return status.substr(begin, status.find('\n', begin) - begin);
}

}  // namespace retread
