#include "common/shared_file.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <filesystem>

#include "common/user_error.h"

namespace retread {
namespace {

std::string folder_holding(const std::string& path) {
  std::error_code error;
  const std::filesystem::path absolute = std::filesystem::absolute(path);
  const std::filesystem::path resolved = std::filesystem::weakly_canonical(absolute, error);
  return (error ? absolute : resolved).parent_path();
}

}  // namespace

void require_replaceable(const std::string& path) {
  if (access(folder_holding(path).c_str(), W_OK | X_OK) != 0) throw_errno("write", path);
}

// The lock is on the folder, because the file is replaced and may not exist yet.
File lock_for_update(const std::string& path) {
  require_replaceable(path);
  File folder = open_file(folder_holding(path), O_RDONLY | O_DIRECTORY);
  TEMP_FAILURE_RETRY(flock(folder.get(), LOCK_EX));
  return folder;
}

}  // namespace retread
