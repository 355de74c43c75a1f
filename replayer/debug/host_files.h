// The files that gdb reads through its target: those under /proc, and without a sysroot its libraries too.
#pragma once

#include <map>
#include <string>

#include "common/files.h"
#include "recorder/recording/recording.h"

namespace retread {

class HostFiles {
 public:
  explicit HostFiles(const Recording& recording) : recording_(recording) {}

  // To a vFile packet. gdb knows `process` by its recorded id.
  std::string answer(std::string_view request, pid_t process);

 private:
  [[nodiscard]] std::string real_path(const std::string& path, pid_t process) const;

  const Recording& recording_;
  std::map<std::uint64_t, File> open_;
};

}  // namespace retread
