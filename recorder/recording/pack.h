// A recording as one file that also holds its programs and libraries. docs/formats.md describes it.
#pragma once

#include <string>
#include <vector>

#include "recorder/recording/recording.h"

namespace retread {

// The absolute paths of all that the kernel and the loader open to start the recorded programs.
std::vector<std::string> files_needed(const Manifest& manifest, const std::string& folder);

// Copies `path` into the recording in `folder`, unless it is there. Throws a UserError, as do the others.
void keep_copy(const std::string& folder, const std::string& path);

// `path` must not exist.
void require_room_for_pack(const std::string& path);
void write_pack(const Recording& recording, const std::string& path);

// `folder` must be empty.
void unpack(const std::string& path, const std::string& folder);

}  // namespace retread
