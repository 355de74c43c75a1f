#include "rewriter/stack_frame.h"

#include <algorithm>

namespace retread::rewriter {
namespace {

// Optimised code also copies rsp to rbp to point at a buffer, but not straight after saving rbp.
const Instruction* find_frame_setup(Code code) {
  bool just_saved = false;
  for (const Instruction& instruction : code) {
    if (just_saved && instruction.mnemonic == ZYDIS_MNEMONIC_MOV && instruction.first == Register::rbp &&
        instruction.second == Register::rsp) {
      return &instruction;
    }
    if ((instruction.changes & bit_of(Register::rsp)) != 0) {
      just_saved = instruction.mnemonic == ZYDIS_MNEMONIC_PUSH && instruction.first == Register::rbp;
    }
  }
  return nullptr;
}

}  // namespace

StackFrame::StackFrame(Code code) : frame_setup_(find_frame_setup(code)) {
  for (const Instruction& instruction : code) {
    calls_ = calls_ || instruction.is_call();
    const Memory& memory = instruction.memory;
    if (memory.base == Register::rsp || memory.base == Register::rbp) {
      lowest_displacement_ = std::min(lowest_displacement_, memory.displacement);
    }
    if (memory.base == Register::rsp && memory.displacement < 0) below_stack_pointer_ = true;
    if (&instruction != frame_setup_) note_address_taken(instruction);
  }
}

void StackFrame::note_address_taken(const Instruction& instruction) {
  if (instruction.first == Register::rsp && instruction.mnemonic != ZYDIS_MNEMONIC_PUSH) return;
  if (instruction.mnemonic == ZYDIS_MNEMONIC_LEA && holds(instruction.memory)) {
    std::int32_t& lowest =
        instruction.memory.base == Register::rsp ? lowest_taken_from_rsp_ : lowest_taken_from_rbp_;
    lowest = std::min(lowest, instruction.memory.displacement);
  } else if (instruction.mnemonic != ZYDIS_MNEMONIC_CMP &&
             (instruction.first == Register::rsp || instruction.second == Register::rsp)) {
    lowest_taken_from_rsp_ = std::min(lowest_taken_from_rsp_, 0);
  }
}

bool StackFrame::holds(const Memory& memory) const {
  return memory.base == Register::rsp || (memory.base == Register::rbp && frame_setup_ != nullptr);
}

bool StackFrame::may_escape(const Instruction& instruction) const {
  const Memory& memory = instruction.memory;
  const std::int32_t lowest = memory.base == Register::rsp ? lowest_taken_from_rsp_ : lowest_taken_from_rbp_;
  if (memory.index != Register::none) return lowest != INT32_MAX;
  return std::int64_t{memory.displacement} + instruction.size > lowest;
}

}  // namespace retread::rewriter
