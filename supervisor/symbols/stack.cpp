#include "supervisor/symbols/stack.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <filesystem>

namespace retread::source {
namespace {

std::string file_name_of(const std::string& path) { return path.substr(path.rfind('/') + 1); }

}  // namespace

std::string Frame::brief() const {
  if (std::string line = source.brief(); !line.empty()) return line;
  return module.empty() ? "an unknown place" : fmt::format("{}+{:#x}", file_name_of(module), offset);
}

bool is_users(const Frame& frame) {
  const std::string file = std::filesystem::path(frame.source.file).lexically_normal();
  return !file.starts_with("/usr/include/") && !file.starts_with("/usr/lib/") &&
         !(file.empty() && frame.function.starts_with("std::")) && !is_language_runtime(frame.module);
}

Frame users_frame(const Stack& stack) {
  if (stack.empty()) return {};
  const auto found = std::ranges::find_if(stack, is_users);
  return found != stack.end() ? *found : stack.front();
}

bool is_language_runtime(const std::string& module_path) {
  constexpr auto names = std::to_array<std::string_view>(
      {"libc.so", "ld-linux", "libstdc++.so", "libc++.so", "libc++abi.so", "libgcc_s.so", "libgomp.so"});
  const std::string name = file_name_of(module_path);
  return std::ranges::any_of(names, [&](std::string_view start) { return name.starts_with(start); });
}

}  // namespace retread::source
