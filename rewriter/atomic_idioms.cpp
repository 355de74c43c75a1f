#include "rewriter/atomic_idioms.h"

#include <algorithm>
#include <utility>

namespace retread::rewriter {
namespace {

bool masks_memory_order(Code code) {
  constexpr std::int32_t memory_order_mask = 0xffff;
  constexpr std::size_t argument_setup = 3;
  return code.front().mnemonic == ZYDIS_MNEMONIC_MOV && code.front().first == Register::rsi &&
         code.front().has_immediate && code.front().immediate == memory_order_mask &&
         std::ranges::any_of(code.first(std::min(code.size(), argument_setup)), &Instruction::is_call);
}

bool is_slow(const Instruction& instruction, Imports& imports) {
  if (instruction.is_atomic()) return true;
  if (instruction.flow == Flow::next) return false;
  const std::string_view callee = imports.callee_of(instruction);
  const auto names = {"printf",        "sleep", "sched_yield",       "pthread_mutex_",
                      "pthread_cond_", "_ZNSo", "condition_variable"};
  return std::ranges::any_of(names,
                             [&](const char* name) { return callee.find(name) != std::string_view::npos; });
}

bool waits_with_limit(Code code, Imports& imports) {
  return std::ranges::any_of(code, [&](const Instruction& instruction) {
    const std::string_view callee = instruction.is_call() ? imports.callee_of(instruction) : "";
    return callee == "pthread_cond_timedwait" || callee == "pthread_cond_clockwait";
  });
}

}  // namespace

std::vector<std::size_t> unoptimised_atomic_accesses(Code code, const StackFrame& frame) {
  // Assertions about the order come first. clang then makes one copy of the access for each order.
  constexpr std::size_t longest_assertions = 96;
  constexpr std::size_t longest_copies = 12;
  std::vector<std::size_t> accesses;
  for (std::size_t start = 0; start < code.size(); ++start) {
    if (!masks_memory_order(code.subspan(start))) continue;
    std::size_t end = start + longest_assertions;
    bool found = false;
    for (std::size_t index = start; index < std::min(code.size(), end); ++index) {
      const Instruction& instruction = code[index];
      if (found && instruction.is_call()) break;
      if (!instruction.accesses_memory() || frame.holds(instruction.memory)) continue;
      accesses.push_back(index);
      if (!std::exchange(found, true)) end = index + longest_copies;
    }
  }
  return accesses;
}

std::vector<std::size_t> loads_of_both_counts(Code code) {
  // It takes the longest of moves to hold 0x1'0000'0001, of which an Instruction keeps the lower half.
  constexpr unsigned long_move = 10;
  constexpr std::int64_t counts_offset = 8;
  constexpr std::size_t farthest_comparison = 5;
  std::vector<std::size_t> found;
  if (std::ranges::none_of(code, [](const Instruction& one) {
        return one.mnemonic == ZYDIS_MNEMONIC_MOV && one.length == long_move && one.immediate == 1 &&
               !one.has_memory;
      }))
    return found;
  for (std::size_t index = 0; index < code.size(); ++index) {
    const Instruction& load = code[index];
    const Code rest = code.subspan(index + 1, std::min(farthest_comparison, code.size() - index - 1));
    const auto comparison =
        std::ranges::find_if(rest, [](const Instruction& one) { return one.mnemonic == ZYDIS_MNEMONIC_CMP; });
    if (load.mnemonic == ZYDIS_MNEMONIC_MOV && load.loads && load.size == sizeof(Address) &&
        load.memory.displacement == counts_offset && load.memory.base != Register::rsp &&
        comparison != rest.end() && !comparison->has_immediate && !comparison->accesses_memory())
      found.push_back(index);
  }
  return found;
}

std::size_t first_mutex_lock(Code code, Imports& imports) {
  const auto call = std::ranges::find_if(code, [&imports](const Instruction& one) {
    return one.is_call() && imports.callee_of(one) == "pthread_mutex_lock";
  });
  return call == code.end() ? 0 : static_cast<std::size_t>(call - code.begin());
}

std::vector<bool> beside_slow_work(Code code, Imports& imports) {
  std::vector<std::size_t> slow_before{0};
  for (const Instruction& instruction : code) {
    slow_before.push_back(slow_before.back() + (is_slow(instruction, imports) ? 1 : 0));
  }
  std::vector<bool> cheap(code.size(), slow_before.back() != 0);
  for (std::size_t last = 0; last < code.size() && slow_before.back() != 0; ++last) {
    if (!code[last].is_direct_branch() || code[last].target > code[last].address) continue;
    const std::optional<std::size_t> first = index_at(code, code[last].target);
    if (!first || slow_before[*first] != slow_before[last]) continue;
    for (std::size_t index = *first; index < last; ++index) cheap[index] = false;
  }
  return cheap;
}

std::vector<std::int64_t> flags_raised_after_waiting(Code code, const StackFrame& frame, Imports& imports) {
  std::vector<std::int64_t> offsets;
  for (const Instruction& instruction : code) {
    const bool raises = instruction.mnemonic == ZYDIS_MNEMONIC_MOV && instruction.stores &&
                        instruction.has_immediate && instruction.immediate == 1 &&
                        instruction.size == sizeof(int);
    if (raises && instruction.memory.base != Register::rip && instruction.memory.displacement != 0 &&
        !frame.holds(instruction.memory)) {
      offsets.push_back(instruction.memory.displacement);
    }
  }
  return waits_with_limit(code, imports) ? offsets : std::vector<std::int64_t>();
}

std::vector<std::int64_t> bits_raised_after_waiting(Code code, Imports& imports) {
  std::vector<std::int64_t> offsets;
  for (const Instruction& instruction : code) {
    if (instruction.locked && instruction.mnemonic == ZYDIS_MNEMONIC_OR && instruction.has_immediate &&
        instruction.immediate == 1 && instruction.memory.base != Register::rip)
      offsets.push_back(instruction.memory.displacement);
  }
  return !offsets.empty() && waits_with_limit(code, imports) ? offsets : std::vector<std::int64_t>();
}

bool tests_low_bits(Code code) {
  const Instruction& load = code.front();
  if (load.mnemonic != ZYDIS_MNEMONIC_MOV || !load.loads) return false;
  const auto user = std::find_if(code.begin() + 1, code.end(), [&](const Instruction& next) {
    return next.flow != Flow::next || ((next.reads | next.changes) & bit_of(load.first)) != 0;
  });
  return user != code.end() && user->mnemonic == ZYDIS_MNEMONIC_TEST && user->size == 1 &&
         user->first == load.first;
}

std::optional<Field> masked_field(Code code, std::size_t index, const StackFrame& frame) {
  constexpr std::size_t reach = 4;
  const Instruction& load = code[index];
  if (!load.loads || load.stores || load.memory.index != Register::none || frame.holds(load.memory))
    return {};
  const std::size_t first = index - std::min(index, reach);
  const bool is_masked = std::ranges::any_of(
      code.subspan(first, std::min(code.size(), index + reach + 1) - first), [](const Instruction& one) {
        return one.mnemonic == ZYDIS_MNEMONIC_NOT || one.mnemonic == ZYDIS_MNEMONIC_ANDN;
      });
  return is_masked ? std::optional(Field(load.memory.displacement, load.size)) : std::nullopt;
}

bool is_dispatch_loop(Code code) {
  constexpr int fewest_operations = 48;
  return std::ranges::count(code, Flow::indirect_jump, &Instruction::flow) >= fewest_operations;
}

}  // namespace retread::rewriter
