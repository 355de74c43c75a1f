// Keeps the folder of images whole and bounded. Any number of scans may work in it at once.
#pragma once

#include <filesystem>

#include "rewriter/elf_file.h"

namespace retread::rewriter {

struct CacheLimits {
  std::uintmax_t bytes = std::uintmax_t{1} << 30U;
  std::size_t files = 2000;
};

// Replaces the file atomically. Creates its folder, for this user alone, if that is missing.
void store_image(const std::filesystem::path& path, Bytes contents);

// Removes the least recently used files with the suffix of `newest`, beside it, until the limits hold.
void prune_images(const std::filesystem::path& newest, CacheLimits limits = {});

}  // namespace retread::rewriter
