// Translates between a module's original code and its copy. The runtime uses this on its own memory, and a
// debugger on tables that it has read from outside.
#pragma once

#include <algorithm>
#include <optional>

#include "events/probes/image.h"

namespace retread {

struct CachePlace {
  Address original;  // the instruction that this code stands for
  // Whether registers and stack are as the original would have them: at the start of an instruction's probes,
  // or at the copied instruction itself.
  bool exact;
};

struct CopiedInstruction {
  Address probes;
  Address instruction;  // the same, if nothing runs in the program's own state
};

class CodeMap {
 public:
  CodeMap(Address base, Address window, const ImageHeader& header, const void* tables)
      : base_(base), window_(window), header_(header), tables_(tables) {}

  [[nodiscard]] std::optional<CopiedInstruction> copy_of(Address original) const {
    const Address offset = original - base_;
    const CopiedRun* run = last_up_to(header_.runs, &CopiedRun::original, offset);
    if (run == nullptr) return std::nullopt;
    const Address distance = offset - run->original;
    if (distance >= CopiedRun::longest || ((run->starts >> distance) & 1U) == 0) return std::nullopt;
    const Address instruction = window_ + run->instruction + distance;
    return CopiedInstruction{distance == 0 ? window_ + run->probes : instruction, instruction};
  }

  [[nodiscard]] std::optional<CachePlace> place_in_window(Address pc) const {
    const Address offset = pc - window_;
    if (offset - header_.code_offset() >= header_.code_size) return std::nullopt;
    const CopiedRun* run = last_up_to(header_.runs, &CopiedRun::probes, offset);
    if (run == nullptr) return std::nullopt;
    if (offset < run->instruction) return CachePlace{base_ + run->original, offset == run->probes};
    Address distance = std::min<Address>(offset - run->instruction, CopiedRun::longest - 1);
    while (((run->starts >> distance) & 1U) == 0) --distance;
    return CachePlace{base_ + run->original + distance, offset == run->instruction + distance};
  }

  [[nodiscard]] std::optional<CachePlace> place_in_hop(Address pc) const {
    const Hop* hop = last_up_to(header_.hops, &Hop::address, pc - base_);
    if (hop == nullptr || base_ + hop->address != pc) return std::nullopt;
    return CachePlace{base_ + hop->entry, false};
  }

 private:
  // The last element whose `field` is at most `value`, or null.
  template <typename T>
  const T* last_up_to(ImageTable<T> which, std::uint32_t T::*field, Address value) const {
    const std::span<const T> table = which.in(tables_);
    const auto after = std::ranges::upper_bound(table, value, std::less<>(), field);
    return after == table.begin() ? nullptr : &*(after - 1);
  }

  Address base_;
  Address window_;
  const ImageHeader& header_;
  const void* tables_;
};

}  // namespace retread
