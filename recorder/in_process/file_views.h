// A write to a file shows at once in all shared views of it. A replay has only copies of those, so
// the log says which file and which place a write went to.
#pragma once

#include "recorder/in_process/codec.h"
#include "runtime/syscalls/syscall.h"

namespace retread::file_views {

// Stands for /proc/self/mem. The identities of other files are odd.
inline constexpr std::uint64_t own_memory = 2;

// What tells the descriptor's file from others. Zero unless it is a regular one.
std::uint64_t identity_of(int descriptor);

// After each call that has succeeded. Returns the item for a change to a file that has a view.
std::optional<Item> follow(const Syscall& call, long result);

}  // namespace retread::file_views
