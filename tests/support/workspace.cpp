#include "tests/support/workspace.h"

#include <fcntl.h>

#include <cstdint>
#include <filesystem>

#include "common/files.h"

namespace retread::test {

namespace fs = std::filesystem;

std::string build_folder() { return RETREAD_BUILD_FOLDER; }

std::string retread_path() { return RETREAD_BUILD_FOLDER "/bin/retread"; }

std::string test_program(std::string_view name) { return fs::path(RETREAD_TEST_PROGRAMS) / name; }

std::string source_path(std::string_view relative) { return fs::path(RETREAD_SOURCE_FOLDER) / relative; }

std::string test_cache_folder() { return RETREAD_BUILD_FOLDER "/test-cache"; }

std::string contents_of(const std::string& path) { return read_file(path, SIZE_MAX); }

int repetitions(int quick, int full) { return std::getenv("RETREAD_FULL_TESTS") != nullptr ? full : quick; }

TempFolder::TempFolder() : TemporaryFolder(fs::canonical(fs::temp_directory_path())) {}

std::string TempFolder::write(std::string_view name, std::string_view contents) const {
  std::string path = *this / name;
  fs::create_directories(fs::path(path).parent_path());
  write_all(open_file(path, O_WRONLY | O_CREAT | O_TRUNC, 0644), contents, path);
  return path;
}

std::string TempFolder::write_executable(std::string_view name, std::string_view contents) const {
  std::string path = write(name, contents);
  fs::permissions(path, fs::perms::owner_exec, fs::perm_options::add);
  return path;
}

}  // namespace retread::test
