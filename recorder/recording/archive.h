// A zstd-compressed tar file of files and hard links. libarchive does the tar, but not the zstd: Debian 12's
// writes no checksum, and none reads on to it.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "common/files.h"

namespace retread {

struct ArchiveMember {
  std::string name;
  std::string source;  // the file to take it from
};

// Both throw a UserError. `path` stands for `file` in it.
void write_archive(const File& file, const std::string& path, const std::vector<ArchiveMember>& members);

// `folder` must be empty. A member whose name is not `allowed` is an error, and no other kind of member than
// a file or a hard link to an earlier one is made, so nothing can be written outside the folder.
void extract_archive(const std::string& path, const std::string& folder,
                     const std::function<bool(std::string_view name)>& allowed);

// Judges by the first bytes.
bool is_archive(const std::string& path);

}  // namespace retread
