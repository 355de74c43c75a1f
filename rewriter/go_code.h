// The functions that Go's compiler has made, which have no unwind tables.
#pragma once

#include <vector>

#include "rewriter/elf_file.h"
#include "rewriter/instruction.h"

namespace retread::rewriter {

// From the table by which Go's runtime walks its stacks. Sorted, and each with its padding. Empty for a
// module without Go. Throws a ScanError if the table is not that of Go 1.18 or later.
std::vector<Interval> find_go_functions(const ElfFile& elf);

// Whether the function begins by making sure of its goroutine's stack, and so has 800 bytes below its frame.
bool checks_its_stack(Code code);

}  // namespace retread::rewriter
