// The files of a recording that begins at a checkpoint. docs/formats.md describes them.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "common/files.h"
#include "recorder/recording/manifest.h"

namespace retread {

// The images hold the runtime, which only its own build of retread can talk to. This folder has that build.
inline constexpr std::string_view stored_tool_folder = "tool";
inline constexpr std::string_view stored_tool_program = "tool/bin/retread";
inline constexpr std::string_view stored_tool_runtime = "tool/lib/libretread.so";

inline constexpr std::string_view checkpoint_folder_prefix = "checkpoint-";
// Within the recording's folder.
inline std::string checkpoint_folder_name(std::uint64_t number) {
  return std::string(checkpoint_folder_prefix) + std::to_string(number);
}

// These two throw a UserError.
std::vector<std::string> image_names_in(const std::string& folder);
std::uint64_t checksum_of_images(const std::string& folder);

// While a run lasts, the events before `offset` become a hole, so that all others stay in their place.
void discard_events_before(const std::string& events_path, std::uint64_t offset);
// Writes those from `offset` on.
void copy_events(const std::string& events_path, std::uint64_t offset, const File& to);
// When it is over, the hole is cut out. The file then begins with a page that says how much is gone.
void compact_events(const std::string& events_path, std::uint64_t offset);
// The offset that the file's first byte had during the run.
std::uint64_t origin_of_events(std::span<const std::uint8_t> file);

}  // namespace retread
