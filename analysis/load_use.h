// What a program does with the value of a load, judging by its machine code.
#pragma once

#include <set>

#include "analysis/report/report.h"

namespace retread::analysis {

enum class LoadUse : std::uint8_t {
  other,
  decides,    // a branch, and not that of an assertion
  addresses,  // another access
};

// The first of those uses, within a few instructions of the innermost frame. A value that is returned is
// followed into the callers. A use that comes after one of the `rivals`, which are offsets of other loads in
// the same module, is of no account.
LoadUse use_of_load_at(const Stack& stack, const std::set<std::uint64_t>& rivals);

}  // namespace retread::analysis
