// Finds how far around an address the repeat filter has seen every byte.
//
// One question looks at a few pages of the filter at most. A long stretch is remembered, and grows with each
// question that falls into it, so the many instructions that work on one array share the cost of finding its
// ends.
#pragma once

#include "analysis/in_process/repeat_filter.h"

namespace retread::analysis {

struct Stretch {
  Address begin = 0;
  Address end = 0;

  [[nodiscard]] std::size_t size() const { return end - begin; }
};

class Stretches {
 public:
  static constexpr std::size_t reach = 128 * line_bytes;

  // Bytes that have all been touched in the epoch, or with `writes` written. It holds `address` if that has.
  Stretch around(const RepeatFilter& filter, Epoch epoch, Address address, bool writes) {
    if (std::exchange(epoch_, epoch) != epoch) forget();
    std::vector<Stretch>& known = long_ones_[writes ? 1 : 0];
    Stretch found{address, address};
    absorb(known, found);
    found = {filter.seen_down_to(epoch, writes, found.begin, found.begin - std::min(found.begin, reach)),
             filter.seen_up_to(epoch, writes, found.end, found.end + reach)};
    if (found.size() < reach) return found;
    absorb(known, found);
    if (known.size() == most_remembered) known.erase(std::ranges::min_element(known, {}, &Stretch::size));
    return known.emplace_back(found);
  }

  void forget() {
    for (std::vector<Stretch>& known : long_ones_) known.clear();
  }

 private:
  static constexpr std::size_t most_remembered = 64;

  // Moves into `found` those that touch it.
  static void absorb(std::vector<Stretch>& known, Stretch& found) {
    std::erase_if(known, [&](const Stretch& other) {
      if (other.end < found.begin || found.end < other.begin) return false;
      found = {std::min(found.begin, other.begin), std::max(found.end, other.end)};
      return true;
    });
  }

  Epoch epoch_ = 0;
  std::array<std::vector<Stretch>, 2> long_ones_;  // touched, and written
};

}  // namespace retread::analysis
