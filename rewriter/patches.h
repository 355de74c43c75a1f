// Turns the planned redirects into the bytes that replace the original text.
#pragma once

#include <functional>
#include <vector>

#include "rewriter/emitter.h"
#include "rewriter/redirects.h"

namespace retread::rewriter {

struct Patches {
  std::vector<Patch> places;
  std::vector<std::uint8_t> bytes;
  std::vector<std::uint32_t> fixups;
};

// `room` is sorted. `destination_of` tells where an entry leads.
Patches make_patches(const ElfFile& elf, std::span<const Interval> room, const Redirects& redirects,
                     const std::function<WindowPlace(Offset)>& destination_of);

}  // namespace retread::rewriter
