// Builds constraints by hand, for a module whose sites are numbered 1, 2, 3...
#pragma once

#include "constraints/file/constraints.h"

namespace retread::test {

inline constexpr BuildId sample_module{2, {0xab, 0xcd}};

// A shared site to which no rule about order applies.
inline constexpr Traits any_order = trait_shared | trait_first | trait_leads;

inline Site site_at(std::uint64_t offset) { return {sample_module, offset}; }

inline Constraints constraints_with(std::initializer_list<Traits> sites) {
  Constraints constraints;
  constraints.modules[sample_module] = {"/opt/shop/server", 0x1234, true};
  for (const Traits traits : sites) {
    SiteFacts& facts = constraints.sites[site_at(constraints.sites.size() + 1)];
    facts.traits = traits;
    facts.size = word_size;
  }
  return constraints;
}

}  // namespace retread::test
