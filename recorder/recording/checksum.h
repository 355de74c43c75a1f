// The checksum of a recording's events.
//
// It is the XXH3 of the XXH3s of the file's 8 MiB pieces. The user waits for it after the program has ended,
// and pieces let the cores share the work.
#pragma once

#include <cstdint>
#include <span>

namespace retread {

// `passed` is told of each piece that has been read.
std::uint64_t events_checksum(std::span<const std::uint8_t> events,
                              void (*passed)(std::span<const std::uint8_t>) = nullptr);

}  // namespace retread
