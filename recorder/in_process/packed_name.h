// What a packed recording calls its copy of a file.
#pragma once

#include "events/base/text.h"

namespace retread {

inline constexpr std::string_view packed_files_folder = "files";

// "files/HASH/NAME", where HASH is the 64-bit FNV-1a of the absolute path, and NAME its last part.
inline Text packed_name(std::string_view path) {
  constexpr std::size_t longest_name = 100;  // in a tar header
  std::uint64_t hash = 0xcbf2'9ce4'8422'2325;
  for (const char byte : path) hash = (hash ^ static_cast<std::uint8_t>(byte)) * 0x100'0000'01b3;
  path.remove_prefix(path.rfind('/') + 1);
  if (path.size() > longest_name) path.remove_suffix(path.size() - longest_name);
  return Text() << packed_files_folder << "/" << Hex{hash, 16} << "/" << path;
}

}  // namespace retread
