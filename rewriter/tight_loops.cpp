#include "rewriter/tight_loops.h"

namespace retread::rewriter {
namespace {

constexpr std::uint32_t line_size = 64;
constexpr std::uint32_t largest_loop = 2 * line_size;

std::uint32_t size_of_copy(const Instruction& instruction) {
  constexpr std::uint32_t near_branch_size = 6;
  return instruction.flow == Flow::branch ? near_branch_size : instruction.length;
}

}  // namespace

std::vector<std::uint8_t> tight_loop_sizes(Code code, std::span<const Choice> choices) {
  std::vector<std::uint8_t> sizes(code.size());
  std::size_t earliest = 0;
  for (std::size_t last = 0; last < code.size(); ++last) {
    const Instruction& instruction = code[last];
    const bool is_plain =
        !choices[last].has_stubs() && (instruction.flow == Flow::next || instruction.flow == Flow::branch);
    if (is_plain && (instruction.flow == Flow::next || instruction.target > instruction.address)) continue;
    std::uint32_t size = 0;
    for (std::size_t top = last + 1; is_plain && top-- > earliest && size <= largest_loop;) {
      size += size_of_copy(code[top]);
      if (code[top].address == instruction.target && size <= largest_loop)
        sizes[top] = static_cast<std::uint8_t>(size);
    }
    earliest = last + 1;
  }
  return sizes;
}

std::uint32_t padding_before_loop(std::uint32_t place, std::uint32_t size) {
  const std::uint32_t used = place % line_size;
  return used + size > round_up(size, line_size) && size != 0 ? line_size - used : 0;
}

}  // namespace retread::rewriter
