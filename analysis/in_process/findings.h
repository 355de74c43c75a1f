// The filter that keeps a loop from making the same finding a million times.
#pragma once

#include "analysis/in_process/benign_bytes.h"
#include "analysis/in_process/host.h"

namespace retread::analysis {

// A detector's way to the host. The same instructions pass with a few different call stacks, because code
// that is not inlined says little about whose bug it is.
class Findings {
 public:
  Findings(Host& host, BenignBytes& benign, std::size_t detector)
      : host_(host), benign_(benign), detector_(detector) {}

  void observed(std::span<const Witness> witnesses, std::string_view title = {}) {
    report({detector_, false, witnesses, title});
  }
  void predicted(std::span<const Witness> witnesses, std::string_view title = {}) {
    report({detector_, true, witnesses, title});
  }
  [[nodiscard]] bool is_benign(Address address) const { return benign_.contains(address); }

 private:
  void report(const Finding& finding);

  Host& host_;
  BenignBytes& benign_;
  std::size_t detector_;
  FlatMap<std::vector<std::uint64_t>> stacks_by_sites_;
};

}  // namespace retread::analysis
