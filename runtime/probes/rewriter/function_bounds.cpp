#include "runtime/probes/rewriter/function_bounds.h"

#include <algorithm>
#include <functional>

namespace retread::rewriter {
namespace {

bool is_padding(const ElfFile& elf, Interval gap) {
  for (Offset address = gap.begin; address < gap.end;) {
    const std::optional<Instruction> instruction = decode(elf.bytes_in({address, gap.end}), address);
    if (!instruction || !instruction->is_padding()) return false;
    address = instruction->end();
  }
  return true;
}

// The end of the code that falling through and branching forward reach from the start of `gap`.
Offset end_of_reachable(const ElfFile& elf, Interval gap) {
  Offset furthest = gap.begin;
  Offset address = gap.begin;
  while (address <= furthest && address < gap.end) {
    const std::optional<Instruction> instruction = decode(elf.bytes_in({address, gap.end}), address);
    if (!instruction || instruction->implausible) return gap.begin;
    address = instruction->end();
    if (instruction->falls_through()) furthest = std::max(furthest, address);
    if (instruction->is_direct_branch() && gap.contains(instruction->target)) {
      furthest = std::max(furthest, instruction->target);
    }
  }
  return address;
}

// glibc ends the unwind information of clone just before its system call, because the child must not unwind.
bool runs_past_its_end(const ElfFile& elf, Interval function) {
  const std::vector<Instruction> code = decode_all(elf.bytes_in(function), function.begin);
  if (code.empty() || code.back().end() != function.end) return false;
  const auto last = std::find_if_not(code.rbegin(), code.rend(), std::mem_fn(&Instruction::is_padding));
  return last != code.rend() && last->falls_through() && !last->is_call();
}

class Divider {
 public:
  Divider(const ElfFile& elf, const UnwindTables& tables) : elf_(elf), tables_(tables) {}

  FunctionBounds run() && {
    auto function = tables_.functions.begin();
    for (const Interval part : elf_.text()) {
      Offset covered = part.begin;
      for (; function != tables_.functions.end() && function->begin < part.end; ++function) {
        add_gap({covered, function->begin});
        bounds_.functions.push_back({*function, function->end, {}});
        covered = function->end;
      }
      add_gap({covered, part.end});
    }
    return std::move(bounds_);
  }

 private:
  void add_gap(Interval gap) {
    for (const Interval trampoline : tables_.signal_trampolines) {
      if (!gap.contains(trampoline.begin)) continue;
      add_gap({gap.begin, trampoline.begin});
      gap.begin = trampoline.end;
    }
    if (gap.begin >= gap.end) return;
    Function* before = bounds_.functions.empty() ? nullptr : &bounds_.functions.back();
    if (before != nullptr && before->extent.end != gap.begin) before = nullptr;
    if (before != nullptr && !is_padding(elf_, gap) && runs_past_its_end(elf_, before->extent)) {
      gap.begin = before->extent.end = before->room_end = end_of_reachable(elf_, gap);
    }
    if (!is_padding(elf_, gap)) {
      bounds_.uncovered.push_back(gap);
    } else if (before != nullptr) {
      before->room_end = gap.end;
    }
  }

  const ElfFile& elf_;
  const UnwindTables& tables_;
  FunctionBounds bounds_;
};

}  // namespace

FunctionBounds find_function_bounds(const ElfFile& elf, const UnwindTables& tables) {
  return Divider(elf, tables).run();
}

bool is_sound(Code code, Interval function) {
  if (code.empty() || code.back().end() != function.end) return false;
  return std::ranges::all_of(code, [&](const Instruction& instruction) {
    const bool indirect = instruction.flow == Flow::indirect_jump || instruction.flow == Flow::indirect_call;
    if (indirect && !instruction.has_memory && instruction.first == Register::none) return false;
    if (instruction.has_target() && function.contains(instruction.target) &&
        !index_at(code, instruction.target)) {
      return false;
    }
    return !instruction.implausible;
  });
}

}  // namespace retread::rewriter
