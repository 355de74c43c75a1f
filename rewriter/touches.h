// All the memory that an instruction touches, on the stack and through string registers too.
#pragma once

#include <boost/container/static_vector.hpp>

#include "rewriter/instruction.h"

namespace retread::rewriter {

struct Touch {
  Memory memory;
  std::uint8_t size;
  bool reads;
  bool writes;
  bool repeats = false;  // rcx times at most
};

using Touches = boost::container::static_vector<Touch, 2>;

Touches touches_of(const Instruction& instruction);

}  // namespace retread::rewriter
