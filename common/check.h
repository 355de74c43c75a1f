// Assertions for code outside the program. They stay on in release builds.
#pragma once

#include <string>

#include "common/user_error.h"

namespace retread {

// A UserError, so that whoever looks after a running program declines and lets it go on.
[[noreturn]] inline void invariant_failed(const char* condition, const char* file, int line) {
  throw UserError(std::string("internal fault at ") + file + ":" + std::to_string(line) + ": " + condition +
                  " does not hold");
}

}  // namespace retread

#define RETREAD_INVARIANT(condition) \
  ((condition) ? void() : ::retread::invariant_failed(#condition, __FILE_NAME__, __LINE__))
