// Which registers and flags a stub may destroy.
#pragma once

#include <vector>

#include "rewriter/instruction.h"

namespace retread::rewriter {

// For each instruction of a function, and for its end, what may be read from there on before it is
// overwritten. No calling convention is assumed, except that a callee takes no argument in the flags:
// compilers keep values in scratch registers across calls to functions that they know.
std::vector<StateSet> live_before(Code code);

}  // namespace retread::rewriter
