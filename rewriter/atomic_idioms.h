// Kinds of code in which a plain access is worth treating as atomic, with no locked instruction in sight.
#pragma once

#include <vector>

#include "rewriter/imports.h"
#include "rewriter/stack_frame.h"

namespace retread::rewriter {

// The accesses that std::atomic's load and store make when libstdc++'s header is compiled without
// optimisation. Both begin by masking the memory order, in a call that only such a build keeps.
std::vector<std::size_t> unoptimised_atomic_accesses(Code code, const StackFrame& frame);

// libstdc++ releases a shared_ptr by loading both its counts at once, to see whether both are 1. The locked
// instruction that follows is often far away, in the function's cold part.
std::vector<std::size_t> loads_of_both_counts(Code code);

// The index of the call, or 0 if there is none.
std::size_t first_mutex_lock(Code code, Imports& imports);

// For each instruction, whether a probe on it would be lost beside what the function does anyway: it prints,
// sleeps, locks or uses atomics, and the instruction is in no loop that does none of these.
std::vector<bool> beside_slow_work(Code code, Imports& imports);

// An interpreter gives up its global lock when a thread that is tired of waiting sets a flag. These find the
// offsets of the fields that a function with a timed wait sets to 1, and the dispatch loops that may test
// them.
std::vector<std::int64_t> flags_raised_after_waiting(Code code, const StackFrame& frame, Imports& imports);
bool is_dispatch_loop(Code code);
// The flag may also be a low bit that is set atomically. The first finds those fields, and the second says
// whether `code` begins with a load whose low byte is tested.
std::vector<std::int64_t> bits_raised_after_waiting(Code code, Imports& imports);
bool tests_low_bits(Code code);

// An offset and a size.
using Field = std::pair<std::int64_t, unsigned>;

// What that instruction loads, if a `not` or an `andn` lies close by.
std::optional<Field> masked_field(Code code, std::size_t index, const StackFrame& frame);

}  // namespace retread::rewriter
