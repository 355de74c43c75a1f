// Where tests find what was built, and where they put their own files.
#pragma once

#include <string>
#include <string_view>

#include "common/temporary_folder.h"

namespace retread::test {

std::string retread_path();
std::string build_folder();
// A program built by retread_test_program.
std::string test_program(std::string_view name);
// `relative` within the source tree.
std::string source_path(std::string_view relative);
// The scan cache that all tests share. It lies in the build folder, so that they leave the user's alone.
std::string test_cache_folder();

std::string contents_of(const std::string& path);

// How often to repeat a run whose outcome depends on timing: `full` if RETREAD_FULL_TESTS is set.
int repetitions(int quick, int full);

// A temporary folder whose path has no symbolic link, and that a test can put files into.
class TempFolder : public TemporaryFolder {
 public:
  TempFolder();

  // These return the new file's path.
  std::string write(std::string_view name, std::string_view contents) const;
  std::string write_executable(std::string_view name, std::string_view contents) const;
};

}  // namespace retread::test
