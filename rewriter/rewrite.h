// The rewriter from end to end: survey, selection, redirects, copies, patches.
#pragma once

#include <vector>

#include "rewriter/selection.h"

namespace retread::rewriter {

// image.h describes the parts.
struct Image {
  Coverage coverage;
  std::vector<Probe> probes;
  std::vector<std::uint8_t> code;
  std::vector<CopiedRun> runs;
  std::vector<Hop> hops;
  std::vector<std::uint32_t> code_fixups;
  std::vector<std::uint32_t> text_fixups;
  std::vector<Patch> patches;
  std::vector<std::uint8_t> patch_bytes;
  std::uint32_t shortcut_count = 0;
};

// The result fits into a window of `window_size` bytes, if need be by leaving functions unwatched.
Image rewrite(const ElfFile& elf, const Request& request, std::size_t window_size);

// The contents of an image file.
std::vector<std::uint8_t> serialise(const Image& image, std::uint64_t key);

}  // namespace retread::rewriter
