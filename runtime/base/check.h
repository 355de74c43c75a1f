// Assertions for in-process code. They stay on in release builds.
#pragma once

namespace retread {

[[noreturn]] void check_failed(const char* condition, const char* file, int line);

}  // namespace retread

#define RETREAD_CHECK(condition) \
  (__builtin_expect(!!(condition), 1) ? void() : ::retread::check_failed(#condition, __FILE_NAME__, __LINE__))
