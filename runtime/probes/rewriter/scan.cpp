#include "runtime/probes/rewriter/scan.h"

#include <cstdio>

namespace retread {

int run_scan(std::span<const std::string> /*arguments*/) {
  std::fputs("this build has no rewriter\n", stderr);
  return 125;
}

}  // namespace retread
