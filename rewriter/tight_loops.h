// Finds the short loops whose speed depends on where their copies lie. One that straddles the end of a cache
// line has been measured to take an eighth longer.
#pragma once

#include <vector>

#include "rewriter/selection.h"

namespace retread::rewriter {

// For each instruction, the size of the copy of the tight loop that begins there, or zero. Such a loop holds
// no probe, call or other loop.
std::vector<std::uint8_t> tight_loop_sizes(Code code, std::span<const Choice> choices);

// How much later than `place` a loop of this size must begin, to span as few cache lines as it can.
std::uint32_t padding_before_loop(std::uint32_t place, std::uint32_t size);

}  // namespace retread::rewriter
