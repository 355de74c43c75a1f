#include "common/report/source_files.h"

#include <algorithm>
#include <array>
#include <filesystem>
#include <set>
#include <sstream>

#include "common/files.h"
#include "common/user_error.h"

namespace retread::report {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t largest_source = std::size_t{32} << 20U;

bool is_source(const fs::path& path) {
  constexpr std::array suffixes{".c",   ".cc",  ".cpp", ".cxx", ".c++", ".C", ".h",  ".hh", ".hpp", ".hxx",
                                ".inc", ".inl", ".ipp", ".tcc", ".m",   ".d", ".rs", ".S",  ".zig", ".f90"};
  return std::ranges::find(suffixes, path.extension().string()) != suffixes.end();
}

std::size_t common_ending(const std::string& one, const std::string& other) {
  return std::mismatch(one.rbegin(), one.rend(), other.rbegin(), other.rend()).first - one.rbegin();
}

}  // namespace

SourceFiles::SourceFiles(const std::vector<std::string>& folders) {
  std::set<fs::path> found;
  for (const std::string& folder : folders) {
    std::error_code error;
    fs::recursive_directory_iterator entry(folder, fs::directory_options::skip_permission_denied, error);
    for (; !error && entry != fs::recursive_directory_iterator(); entry.increment(error)) {
      if (is_source(entry->path())) found.insert(fs::absolute(entry->path()).lexically_normal());
    }
    if (error) throw UserError("cannot look for source files in " + folder + ": " + error.message());
  }
  for (const fs::path& path : found) by_file_name_.emplace(path.filename(), path);
}

std::string SourceFiles::locate(const std::string& file) const {
  const auto [first, last] = by_file_name_.equal_range(fs::path(file).filename());
  if (first == last) return file;
  std::string best;
  std::size_t longest = 0;
  for (auto entry = first; entry != last; ++entry) {
    const std::size_t length = common_ending(entry->second, file);
    if (length >= longest) best = length == longest ? "" : entry->second;
    longest = std::max(longest, length);
  }
  return best;
}

const std::vector<std::string>& SourceFiles::lines_of(const std::string& file) {
  const auto [entry, is_new] = lines_.try_emplace(file);
  std::vector<std::string>& lines = entry->second;
  if (!is_new) return lines;
  std::error_code absent;
  const fs::path path = fs::canonical(locate(file), absent);
  if (absent || !is_source(path)) return lines;
  try {
    std::istringstream text(read_file(path, largest_source));
    for (std::string line; std::getline(text, line);) {
      if (line.ends_with('\r')) line.pop_back();
      lines.push_back(std::move(line));
    }
  } catch (const UserError&) {
    // The page says that the source is missing.
  }
  return lines;
}

}  // namespace retread::report
