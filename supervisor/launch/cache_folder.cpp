#include "supervisor/launch/cache_folder.h"

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>

#include "common/messages.h"
#include "common/user_error.h"

namespace retread {
namespace {

namespace fs = std::filesystem;

fs::path path_in_variable(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

// Creates the folder if need be. Returns what is wrong with it, or nothing.
std::string prepare(const fs::path& folder) {
  std::error_code ignored;
  fs::create_directories((folder / "").parent_path().parent_path(), ignored);
  if (mkdir(folder.c_str(), S_IRWXU) != 0 && errno != EEXIST) return error_text(errno);
  struct stat link {};
  struct stat status {};
  if (lstat(folder.c_str(), &link) != 0 || stat(folder.c_str(), &status) != 0) return error_text(errno);
  if (!S_ISDIR(status.st_mode)) return "it is not a folder";
  if (link.st_uid != geteuid() || status.st_uid != geteuid()) return "another user owns it";
  if ((status.st_mode & (S_IWGRP | S_IWOTH)) != 0) return "other users can write to it";
  return eaccess(folder.c_str(), R_OK | W_OK | X_OK) == 0 ? "" : error_text(errno);
}

fs::path usual_folder() {
  if (const fs::path base = path_in_variable("XDG_CACHE_HOME"); base.is_absolute()) return base / "retread";
  if (const fs::path home = path_in_variable("HOME"); home.is_absolute()) return home / ".cache/retread";
  return {};
}

class CacheFolder {
 public:
  CacheFolder() {
    if (const fs::path chosen = path_in_variable("RETREAD_CACHE"); !chosen.empty()) {
      const std::string problem = prepare(chosen);
      if (problem.empty()) {
        path_ = fs::canonical(chosen);
        return;
      }
      warn_once(fmt::format("not using RETREAD_CACHE={}: {}", chosen.string(), problem));
    }
    std::error_code error;
    fs::path temporary = fs::temp_directory_path(error);
    if (error) temporary = "/tmp";
    for (const fs::path& folder : {usual_folder(), temporary / fmt::format("retread-cache-{}", geteuid())}) {
      if (folder.empty() || !prepare(folder).empty()) continue;
      path_ = fs::canonical(folder);
      return;
    }
    path_ = fs::absolute(temporary / "retread-cache-XXXXXX");
    disposable_ = mkdtemp(path_.data()) != nullptr;
    if (!disposable_) path_.clear();
  }
  CacheFolder(const CacheFolder&) = delete;
  CacheFolder& operator=(const CacheFolder&) = delete;
  ~CacheFolder() {
    std::error_code ignored;
    if (disposable_) fs::remove_all(path_, ignored);
  }

  [[nodiscard]] const std::string& path() const { return path_; }

 private:
  std::string path_;
  bool disposable_ = false;
};

}  // namespace

const std::string& cache_folder() {
  static const CacheFolder folder;
  return folder.path();
}

}  // namespace retread
