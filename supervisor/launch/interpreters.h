// What the kernel opens besides the file that an execve names.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace retread {

// The program on a script's #! line, or an ELF program's loader.
struct Interpreter {
  std::string path;
  std::size_t offset;  // of the path within the file
  bool of_script;
};

// Safe on any bytes.
std::optional<Interpreter> interpreter_of(std::string_view file);

// `path`, as seen from `folder`. Nothing is resolved, so that the result can be computed anywhere.
inline std::string seen_from(const std::string& folder, const std::string& path) {
  return path.starts_with('/') ? path : folder + "/" + path;
}

}  // namespace retread
