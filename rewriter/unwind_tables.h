// Function bounds and landing pads, from .eh_frame and the language-specific data that it points to.
#pragma once

#include <vector>

#include "rewriter/elf_file.h"

namespace retread::rewriter {

struct UnwindTables {
  // Sorted and disjoint. A `.cold` part is a function of its own.
  std::vector<Interval> functions;
  // The code to which the kernel returns from a signal handler. Unwinders and debuggers recognise it by its
  // bytes.
  std::vector<Interval> signal_trampolines;
  std::vector<Offset> landing_pads;
};

UnwindTables read_unwind_tables(const ElfFile& elf);

}  // namespace retread::rewriter
