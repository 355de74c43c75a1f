// How a function uses its stack.
#pragma once

#include <climits>

#include "rewriter/instruction.h"

namespace retread::rewriter {

inline constexpr std::int32_t red_zone_size = 128;

class StackFrame {
 public:
  explicit StackFrame(Code code);

  // Whether the operand is addressed from rsp, or from rbp as a frame pointer.
  [[nodiscard]] bool holds(const Memory& memory) const;
  // Whether another thread may know the address of the instruction's frame slot. Objects extend upwards, so
  // that is so for everything at or above the lowest address that the function takes.
  [[nodiscard]] bool may_escape(const Instruction& instruction) const;

  // Whether there may be data below the stack pointer.
  [[nodiscard]] bool uses_red_zone() const { return !calls_ || below_stack_pointer_; }
  // Whether that data may reach the red zone's lowest word.
  [[nodiscard]] bool fills_red_zone() const {
    return uses_red_zone() && lowest_displacement_ < 8 - red_zone_size;
  }

 private:
  void note_address_taken(const Instruction& instruction);

  const Instruction* frame_setup_ = nullptr;  // mov rbp, rsp
  bool calls_ = false;
  bool below_stack_pointer_ = false;
  std::int32_t lowest_displacement_ = 0;
  std::int32_t lowest_taken_from_rsp_ = INT32_MAX;
  std::int32_t lowest_taken_from_rbp_ = INT32_MAX;
};

}  // namespace retread::rewriter
