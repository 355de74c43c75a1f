// `retread internal-scan`: the command that the runtime runs when the cache lacks a module's image.
#pragma once

#include <span>
#include <string>

namespace retread {

// The arguments are ELF-FILE BUILD-ID DENSITY SESSION KEY IMAGE-FILE. Writes the image, to stdout for "-",
// and returns 0, or prints the cause on stderr and returns 125.
int run_scan(std::span<const std::string> arguments);

}  // namespace retread
