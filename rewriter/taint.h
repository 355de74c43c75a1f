#pragma once

#include <set>

#include "rewriter/stack_frame.h"

namespace retread::rewriter {

// The registers, flags and frame slots that hold something derived from a source of interest.
class Taint {
 public:
  explicit Taint(const StackFrame& frame) : frame_(frame) {}

  [[nodiscard]] bool in_address(const Instruction& instruction) const {
    return (state_ & address_registers(instruction)) != 0;
  }
  [[nodiscard]] bool in_value(const Instruction& instruction) const {
    const bool from_slot = instruction.loads && frame_.holds(instruction.memory) &&
                           slots_.contains(instruction.memory.displacement);
    const StateSet only_address = instruction.accesses_memory() ? address_registers(instruction) : 0;
    return from_slot || (state_ & instruction.reads & ~only_address) != 0;
  }

  void set_results(const Instruction& instruction, bool tainted) {
    const StateSet results = instruction.is_call() ? caller_saved | status_flags : instruction.changes;
    state_ = tainted ? state_ | results : state_ & ~results;
    if (instruction.stores && tainted) slots_.insert(instruction.memory.displacement);
    if (instruction.stores && !tainted) slots_.erase(instruction.memory.displacement);
  }

 private:
  static StateSet address_registers(const Instruction& instruction) {
    return bit_of(instruction.memory.base) | bit_of(instruction.memory.index);
  }

  const StackFrame& frame_;
  StateSet state_ = 0;
  std::set<std::int32_t> slots_;
};

}  // namespace retread::rewriter
