// Finds where position-independent jump tables lead from one function into another.
//
// A function's indirect jumps to its own instructions need no entry: either it is not copied, or they are
// translated. But compilers move cases, and sometimes the jump itself, to a `.cold` part. Tables of absolute
// addresses are not read here, since they count as pointers.
#pragma once

#include <map>
#include <set>
#include <vector>

#include "rewriter/survey.h"

namespace retread::rewriter {

class JumpTables {
 public:
  explicit JumpTables(const ElfFile& elf) : elf_(elf) {}

  // In the order of their addresses.
  void add(Code function);

  // Whether the address is in a function that jumps to a computed address.
  [[nodiscard]] bool in_dispatcher(Offset address) const;
  // May include addresses that start no instruction.
  [[nodiscard]] std::vector<Offset> entries(std::span<const Crossing> crossings) const;

 private:
  struct Part {
    Interval extent;
    bool dispatches;
  };
  struct Table {
    Interval user;
    // Its first entry is an instruction of its user, so an earlier table cannot run on into it.
    bool certain;
  };

  [[nodiscard]] const Part* part_at(Offset address) const;
  [[nodiscard]] std::optional<Offset> target_of(Offset table, Offset place) const;
  [[nodiscard]] std::set<Offset> linked_to_dispatchers(std::span<const Crossing> crossings) const;

  const ElfFile& elf_;
  std::vector<Part> parts_;
  std::multimap<Offset, Table> tables_;
};

}  // namespace retread::rewriter
