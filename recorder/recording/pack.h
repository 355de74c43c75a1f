// A recording as one file that also holds its programs and libraries. docs/formats.md describes it.
#pragma once

#include <string>
#include <vector>

#include "recorder/recording/recording.h"

namespace retread {

// The absolute paths of all but the libraries that the kernel and the loader open to start a program. Copies
// in `folder` go before the originals.
std::vector<std::string> files_to_start(const std::string& working_folder, std::string program,
                                        const std::string& folder);
// The same for all recorded programs, with their libraries.
std::vector<std::string> files_needed(const Manifest& manifest, const std::string& folder);

// Copies `path` into the recording in `folder`, unless it is there. Throws a UserError, as do the others.
void keep_copy(const std::string& folder, const std::string& path);

// `path` must not exist.
void require_room_for_pack(const std::string& path);
void write_pack(Recording recording, const std::string& path);

// `folder` must be empty.
void unpack(const std::string& path, const std::string& folder);

}  // namespace retread
