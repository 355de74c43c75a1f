// Keeps the programs, libraries and scripts of a recording beyond the next deploy, and finds them again.
//
// Each is copied once into the cache, under the hash of its contents. A recording has hard links to those
// copies where it can, so that they outlive the cache and travel with the folder. A link to the original
// would change with a file that is overwritten in place.
#pragma once

#include <optional>
#include <string>

#include "recorder/recording/manifest.h"

namespace retread {

inline constexpr std::string_view kept_files_folder = "kept";

// Of any file; for an ELF file, that of module_identity.h. Nothing if it cannot be read.
std::optional<std::uint64_t> contents_hash_of(const std::string& path);

// Does nothing where that fails: the original may well stay. An empty `folder` gets no link.
void keep_file(const RecordedModule& file, const std::string& folder);

// Looks in the recording's folder, the cache and $RETREAD_BINARIES, and then asks debuginfod.
std::optional<std::string> find_kept_file(const RecordedModule& file, const std::string& folder);

}  // namespace retread
