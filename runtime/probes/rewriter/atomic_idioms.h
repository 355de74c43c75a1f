// Two kinds of code in which a plain access is worth treating as atomic, with no locked instruction in sight.
#pragma once

#include <vector>

#include "runtime/probes/rewriter/imports.h"
#include "runtime/probes/rewriter/stack_frame.h"

namespace retread::rewriter {

// The accesses that std::atomic's load and store make when libstdc++'s header is compiled without
// optimisation. Both begin by masking the memory order, in a call that only such a build keeps.
std::vector<std::size_t> unoptimised_atomic_accesses(Code code, const StackFrame& frame);

// For each instruction, whether a probe on it would be lost beside what the function does anyway: it prints,
// sleeps, locks or uses atomics, and the instruction is in no loop that does none of these.
std::vector<bool> beside_slow_work(Code code, Imports& imports);

}  // namespace retread::rewriter
