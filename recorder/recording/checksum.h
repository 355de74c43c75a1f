// The checksum of a recording's events.
//
// It is the XXH3 of the XXH3s of the file's 8 MiB pieces. The user waits for it after the program has ended,
// and pieces let the cores share the work.
#pragma once

#include <cstdint>

#include "common/files.h"

namespace retread {

// Of the file's first `size` bytes. Throws a UserError if they cannot be read.
std::uint64_t events_checksum(const File& events, std::uint64_t size);

}  // namespace retread
