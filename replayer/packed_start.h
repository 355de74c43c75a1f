// Starts the programs of a packed recording from their copies, so that they cannot tell.
//
// The kernel and the loader open files before the runtime exists, and the lengths of the paths that they see
// decide addresses. So the kernel is given *aliases*: relative names of the same length, which lead to the
// copies and are overwritten with the real paths once the execve is done. Then, under ptrace, the loader's
// calls are redirected to the copies, until the runtime starts and takes over.
#pragma once

#include <map>

#include "common/temporary_folder.h"
#include "recorder/recording/recording.h"
#include "runtime/session.h"
#include "supervisor/inspect/process.h"

namespace retread {

class PackedStart {
 public:
  PackedStart(const Recording& recording, const Session& session);

  // Where every process of the replay must run.
  [[nodiscard]] const std::string& working_folder() const { return aliases_folder_.path(); }
  // What to execute in place of `path`, for the process with this number. Throws a UserError.
  std::string alias_for(const std::string& path, std::uint32_t number);

  // For a traced process, in this order: at the end of its execve, and until the runtime starts.
  void restore_names(pid_t process) const;
  void guide_loader(pid_t process, std::uint32_t number);

 private:
  // As they were recorded.
  struct Start {
    std::string program;
    std::string folder;
  };

  [[nodiscard]] std::string copy_of(const std::string& path) const;
  std::string alias_for(const std::string& path, const std::string& recorded_folder);
  [[nodiscard]] std::string redirected(const std::string& path, const Start& start, bool opens) const;

  const Recording& recording_;
  std::string runtime_path_;
  TemporaryFolder aliases_folder_;
  std::map<std::uint32_t, Start> starts_;  // by process number
  std::map<std::pair<std::string, std::string>, std::string>
      aliases_;  // by the path as given, and made absolute
};

}  // namespace retread
