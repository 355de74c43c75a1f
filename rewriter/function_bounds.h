// Divides the text into functions and the rest.
#pragma once

#include <vector>

#include "rewriter/survey.h"
#include "rewriter/unwind_tables.h"

namespace retread::rewriter {

struct FunctionBounds {
  std::vector<Function> functions;  // sorted, not yet decoded
  std::vector<Interval> uncovered;  // neither in a function nor padding
};

FunctionBounds find_function_bounds(const ElfFile& elf, const UnwindTables& tables);

// Decodes a function in which a few equal bytes may fill the gap between a call that does not return and the
// next label, as in glibc's longjmp. They count as padding.
std::vector<Instruction> decode_around_filler(const ElfFile& elf, Interval function);

// Whether `code` fills the function, looks like a program, and branches only to its own instructions' starts
// or out of the function.
bool is_sound(Code code, Interval function);

}  // namespace retread::rewriter
