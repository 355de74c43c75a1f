// The filter that keeps a loop from making the same finding a million times.
#pragma once

#include "analysis/host.h"

namespace retread::analysis {

// A detector's way to the host. The same instructions pass with a few different call stacks, because code
// that is not inlined says little about whose bug it is.
class Findings {
 public:
  Findings(Host& host, std::size_t detector) : host_(host), detector_(detector) {}

  void observed(std::span<const Witness> witnesses) { report({detector_, false, witnesses}); }
  void predicted(std::span<const Witness> witnesses) { report({detector_, true, witnesses}); }

 private:
  void report(const Finding& finding);

  Host& host_;
  std::size_t detector_;
  FlatMap<std::vector<std::uint64_t>> stacks_by_sites_;
};

}  // namespace retread::analysis
