// Finds the functions that can be copied, and every way into them.
//
// A copied function's original is overwritten, partly with jumps that cover the starts of other instructions.
// Code that arrived at such a start would run garbage. So the list of ways in errs on the side of too many:
// a false one costs a jump that is never taken.
#pragma once

#include <vector>

#include "events/probes/image.h"
#include "rewriter/instruction.h"

namespace retread::rewriter {

struct Function {
  Interval extent;
  // Up to here there is only padding that nothing reaches.
  Offset room_end = 0;
  // Dropped between passes in a very large module: use Survey::code_of.
  std::vector<Instruction> code;
  bool is_go = false;
};

// A direct branch from one function into another. It needs no entry if both are copied.
struct Crossing {
  Offset source;
  Offset target;
};

struct Survey {
  std::vector<Function> functions;  // sorted
  std::vector<Crossing> crossings;
  // Instructions that calls, pointers, jump tables, the unwinder or unknown code may reach. Sorted.
  std::vector<Offset> entries;
  std::vector<Offset> landing_pads;  // sorted
  Coverage coverage;

  // `storage` may be used to hold the result.
  [[nodiscard]] static Code code_of(const ElfFile& elf, const Function& function,
                                    std::vector<Instruction>& storage);
};

// `version_3` is as in Density.
Survey survey(const ElfFile& elf, bool version_3 = false);

}  // namespace retread::rewriter
