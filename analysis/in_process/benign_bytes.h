// The memory about which the program has asked not to be told.
#pragma once

#include "events/shadow.h"

namespace retread::analysis {

class BenignBytes {
 public:
  void add(Address start, std::size_t size) {
    for_each_cell<line_bytes>(start, size, [this](Address first, ByteMask bytes) { lines_[first] |= bytes; });
  }

  void forget(Address start, std::size_t size) {
    lines_.for_each(start, size, [&](Address first, ByteMask& bytes) {
      bytes &= ~mask_from<line_bytes>(first, start + size);
    });
  }

  bool contains(Address address) {
    const ByteMask* bytes = lines_.find(address);
    return bytes != nullptr && (*bytes & mask_of<line_bytes>(address, 1)) != 0;
  }

 private:
  Shadow<ByteMask, line_bytes> lines_;
};

}  // namespace retread::analysis
