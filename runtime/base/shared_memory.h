// Finds the memory that the `retread` process shares with the program.
//
// It is a memory file, named by its path. But such a file counts against the limit on the size of files, so
// under a low limit it is a System V segment, named by its id in decimal.
#pragma once

#include <span>
#include <string_view>

#include "events/base/text.h"

namespace retread::shared_memory {

bool can_reach(const Text& name);

// Maps all of it, among the runtime's private memory. Empty on failure.
std::span<std::byte> map(const Text& name);

// The same for an open file.
std::span<std::byte> map(int descriptor);

// A file can grow by this much, and still be seen whole where it has been mapped.
inline constexpr std::size_t headroom = std::size_t{16} << 20U;

}  // namespace retread::shared_memory
