// Finds loops that wait for another thread by reading the same location again and again.
#pragma once

#include <vector>

#include "rewriter/imports.h"
#include "rewriter/instruction.h"
#include "rewriter/stack_frame.h"

namespace retread::rewriter {

struct PollingLoad {
  std::size_t index;
  bool waits;  // and does not merely sample its variable a number of times
};

// The loads that decide such loops. A loop qualifies if it is short, stores only to its own
// frame, and either pauses, yields or sleeps, or else carries nothing from one round to the next, so that
// only another thread can end it.
std::vector<PollingLoad> find_polling_loads(Code code, const StackFrame& frame, Imports& imports);

// The index of the next branch after a load, if the loaded value decides it.
std::optional<std::size_t> branch_decided_by(Code code, std::size_t load, const StackFrame& frame);

// Whether such a branch ends a loop of any size when a small value that the function does not set is zero, or
// is not.
bool tests_stop_flag(Code code, std::size_t load, std::size_t branch);

}  // namespace retread::rewriter
