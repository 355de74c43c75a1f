// Tells whether an ELF file is still the one that was recorded.
//
// A build id alone would miss a patched file. The hash covers only what the loader maps, so stripping a file,
// or adding its debug information back, does not count as a change.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "events/sync.h"
#include "recorder/recording/manifest.h"

namespace retread {

std::string build_id_text(const BuildId& id);

// Nothing unless `digits` is an even number of hexadecimal digits, and not too long.
std::optional<BuildId> parse_build_id(std::string_view digits);

// Empty if the file has none, or cannot be read.
std::string build_id_of(const std::string& path);

struct ModuleIdentity {
  std::string build_id;  // empty when the linker gave it none
  std::uint64_t contents_hash = 0;
};

// Throws a UserError if the file cannot be read or is no 64-bit ELF file.
ModuleIdentity identify_module(const std::string& path);

// Throws a UserError that says how the file differs, if it does.
void check_unchanged(const RecordedModule& module);

}  // namespace retread
