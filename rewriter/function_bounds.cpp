#include "rewriter/function_bounds.h"

#include <algorithm>
#include <functional>
#include <set>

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

bool begins_prologue(const Instruction& instruction) {
  return instruction.mnemonic == ZYDIS_MNEMONIC_ENDBR64 ||
         (instruction.mnemonic == ZYDIS_MNEMONIC_PUSH && instruction.first == Register::rbp);
}

// Indices of the instructions at which functions seem to begin. A cut too many is harmless: the two parts
// then relate as a function and its `.cold` part do.
std::vector<std::size_t> guess_starts(Code code) {
  std::vector<bool> referred_to(code.size());
  std::vector<int> branch_balance(code.size() + 1);  // its running sum counts the branches that span a place
  for (std::size_t index = 0; index < code.size(); ++index) {
    const std::optional<std::size_t> target =
        code[index].has_target() ? index_at(code, code[index].target) : std::nullopt;
    if (target && code[index].flow == Flow::call) referred_to[*target] = true;
    if (code[index].memory.base == Register::rip) {
      if (const auto taken = index_at(code, code[index].memory.displacement)) referred_to[*taken] = true;
    }
    if (!target || code[index].flow != Flow::branch) continue;
    ++branch_balance[std::min(index, *target)];
    --branch_balance[std::max(index, *target) + 1];
  }
  std::vector<std::size_t> starts;
  const Instruction* previous = nullptr;
  int spanning = 0;
  for (std::size_t index = 0; index < code.size(); ++index) {
    spanning += branch_balance[index];
    if (code[index].is_padding()) continue;
    // A call may never return, and padding after it suggests that it does not.
    const bool may_have_ended = previous == nullptr || !previous->falls_through() || previous->is_call();
    const bool has_ended =
        may_have_ended && (previous == nullptr || !previous->is_call() || code[index - 1].is_padding());
    const bool marked = referred_to[index] || begins_prologue(code[index]) || starts.empty();
    if ((has_ended && spanning == 0) || (may_have_ended && marked)) starts.push_back(index);
    previous = &code[index];
  }
  return starts;
}

// Code that was compiled without unwind tables. Data hardly ever decodes from end to end into functions that
// finish properly and make a call; anything less gives nothing.
std::vector<Function> guess_functions(const ElfFile& elf, Interval gap) {
  const std::vector<Instruction> all = decode_all(elf.bytes_in(gap), gap.begin);
  const auto calls_text = [&](const Instruction& instruction) {
    return instruction.flow == Flow::call && elf.is_text(instruction.target);
  };
  if (!is_sound(all, gap) || std::ranges::none_of(all, calls_text)) return {};
  std::vector<std::size_t> starts = guess_starts(all);
  starts.push_back(all.size());
  std::vector<Function> functions;
  for (std::size_t part = 0; part + 1 < starts.size(); ++part) {
    Code code = Code(all).subspan(starts[part], starts[part + 1] - starts[part]);
    const Offset room_end = code.back().end();
    while (code.back().is_padding()) code = code.first(code.size() - 1);
    if (code.back().falls_through() && !code.back().is_call()) return {};
    functions.push_back({{code.front().address, code.back().end()}, room_end, {}});
  }
  return functions;
}

class Divider {
 public:
  Divider(const ElfFile& elf, const UnwindTables& tables) : elf_(elf), tables_(tables) {}

  FunctionBounds run() && {
    auto function = tables_.functions.begin();
    Offset covered = 0;
    for (const Interval part : elf_.text()) {
      // A damaged file's sections may overlap.
      covered = std::max(covered, part.begin);
      for (; function != tables_.functions.end() && function->begin < part.end; ++function) {
        add_gap({covered, function->begin});
        bounds_.functions.push_back({*function, function->end, {}});
        covered = function->end;
      }
      add_gap({covered, part.end});
      covered = std::max(covered, part.end);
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
    if (is_padding(elf_, gap)) {
      if (before != nullptr) before->room_end = gap.end;
      return;
    }
    const std::vector<Function> guessed = guess_functions(elf_, gap);
    if (guessed.empty()) bounds_.uncovered.push_back(gap);
    bounds_.functions.insert(bounds_.functions.end(), guessed.begin(), guessed.end());
  }

  const ElfFile& elf_;
  const UnwindTables& tables_;
  FunctionBounds bounds_;
};

}  // namespace

FunctionBounds find_function_bounds(const ElfFile& elf, const UnwindTables& tables) {
  return Divider(elf, tables).run();
}

std::vector<Instruction> decode_around_filler(const ElfFile& elf, Interval function) {
  constexpr Offset widest_alignment = 16;
  std::vector<Instruction> code;
  std::set<Offset> labels;
  for (Offset address = function.begin; address < function.end; address = code.back().end()) {
    const std::optional<Instruction> instruction = decode(elf.bytes_in({address, function.end}), address);
    if (!instruction) break;
    code.push_back(*instruction);
    if (instruction->is_direct_branch() && function.contains(instruction->target))
      labels.insert(instruction->target);
    const auto label = labels.lower_bound(instruction->end());
    if (!instruction->is_call() || label == labels.end() || *label - instruction->end() >= widest_alignment)
      continue;
    const Bytes gap = elf.bytes_in({instruction->end(), *label});
    if (std::ranges::adjacent_find(gap, std::not_equal_to()) != gap.end()) continue;
    for (Offset place = instruction->end(); place < *label; ++place) {
      Instruction& filler = code.emplace_back();
      filler.address = place;
      filler.length = 1;
      filler.mnemonic = ZYDIS_MNEMONIC_NOP;
      filler.reads = all_state;  // in case it is an instruction after all
    }
  }
  return code;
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
