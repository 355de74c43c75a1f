#include "rewriter/liveness.h"

namespace retread::rewriter {

std::vector<StateSet> live_before(Code code) {
  const std::size_t outside = code.size();
  std::vector<std::size_t> targets(code.size(), outside);
  for (std::size_t index = 0; index < code.size(); ++index) {
    if (code[index].is_direct_branch()) targets[index] = index_at(code, code[index].target).value_or(outside);
  }

  std::vector<StateSet> live(code.size(), 0);
  live.push_back(all_state);
  for (bool changed = true; changed;) {
    changed = false;
    for (std::size_t index = code.size(); index-- > 0;) {
      const Instruction& instruction = code[index];
      StateSet after = instruction.falls_through() ? live[index + 1] : 0;
      if (instruction.is_call()) {
        after |= all_registers;
      } else if (instruction.flow != Flow::next) {
        after |= live[targets[index]];
      }
      const StateSet before = (after & ~instruction.overwrites) | instruction.reads;
      changed = changed || before != live[index];
      live[index] = before;
    }
  }
  return live;
}

}  // namespace retread::rewriter
