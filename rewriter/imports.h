// Tells which library function a call or jump reaches.
#pragma once

#include <optional>
#include <string_view>

#include "events/probes/probe.h"
#include "events/probes/range.h"
#include "rewriter/instruction.h"

namespace retread::rewriter {

class Imports {
 public:
  explicit Imports(const ElfFile& elf) : elf_(elf) {}

  // Through the procedure linkage table or the global offset table. Empty for anything else.
  std::string_view callee_of(const Instruction& instruction);

 private:
  [[nodiscard]] std::string_view symbol_behind_stub(Offset stub) const;
  [[nodiscard]] std::string_view symbol_in_operand(const Instruction& instruction) const;

  const ElfFile& elf_;
  std::unordered_map<Offset, std::string_view> stubs_;
};

// Whether the function only passes calls on, as the procedure linkage table does.
bool is_linkage_table(Code code);

// For memcpy and its kin.
std::optional<RangeKind> range_of_function(std::string_view name);

// For getenv, gmtime and their kin.
HiddenUse hidden_use_of(std::string_view name);

// For functions that read a buffer but have no range probe: a new one would change what a recording counts as
// a step.
Register argument_read_by(std::string_view name);

}  // namespace retread::rewriter
