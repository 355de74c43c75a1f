// Call stacks in the terms of the source, and which of their frames are the user's.
#pragma once

#include "supervisor/symbols/symbols.h"

namespace retread::source {

struct Frame {
  std::string function;
  SourceLine source;
  std::string module;  // a path
  std::uint64_t offset = 0;

  // "stats.c:88", or failing that "libz.so.1+0x3a10".
  [[nodiscard]] std::string brief() const;
};

// Innermost first, with a frame for each inlined call.
using Stack = std::vector<Frame>;

// Whether the frame lies outside the language's own library.
bool is_users(const Frame& frame);
// The innermost such frame, or else the innermost of all. An unknown one if there are none.
Frame users_frame(const Stack& stack);

// Whether the module is libc, the loader, or a compiler's support library.
bool is_language_runtime(const std::string& module_path);

}  // namespace retread::source
