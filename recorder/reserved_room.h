// Disk space that is set aside for a recording's ending and backtraces, which come when the events, or the
// program, may have filled the disk.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <string>

#include "common/files.h"

namespace retread {

class ReservedRoom {
 public:
  // The file has no name, so it goes with retread however that ends.
  explicit ReservedRoom(const std::string& folder)
      : file_(open(folder.c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, S_IRUSR | S_IWUSR)) {
    take();
  }

  // Frees the space while `write` runs.
  template <typename Write>
  void lend(Write write) const {
    [[maybe_unused]] const int ignored = ftruncate(file_.get(), 0);
    write();
    take();
  }

 private:
  void take() const {
    constexpr off_t most = 1 << 20;
    constexpr off_t least = 1 << 12;
    for (off_t size = most; size >= least && fallocate(file_.get(), 0, 0, size) != 0;) size /= 2;
  }

  File file_;
};

}  // namespace retread
