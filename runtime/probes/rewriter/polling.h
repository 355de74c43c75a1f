// Finds loops that wait for another thread by reading the same location again and again.
#pragma once

#include <vector>

#include "runtime/probes/rewriter/imports.h"
#include "runtime/probes/rewriter/instruction.h"
#include "runtime/probes/rewriter/stack_frame.h"

namespace retread::rewriter {

// The indices of the loads that decide such loops. A loop qualifies if it is short, stores only to its own
// frame, and either pauses, yields or sleeps, or else carries nothing from one round to the next, so that
// only another thread can end it.
std::vector<std::size_t> find_polling_loads(Code code, const StackFrame& frame, Imports& imports);

}  // namespace retread::rewriter
