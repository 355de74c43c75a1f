#include "rewriter/polling.h"

#include <algorithm>
#include <array>

#include "rewriter/taint.h"

namespace retread::rewriter {
namespace {

constexpr std::size_t longest_body = 32;
// With more, it is a state machine in which one path happens to change nothing.
constexpr unsigned most_branches_without_waiting = 2;

bool is_waiting_function(std::string_view name) {
  constexpr std::array<std::string_view, 8> names{"sched_yield", "pthread_yield",   "thrd_yield", "usleep",
                                                  "nanosleep",   "clock_nanosleep", "thrd_sleep", "sleep"};
  return std::ranges::find(names, name) != names.end();
}

// The first branch that depends on the loaded value within one round, or null.
const Instruction* decided_branch(Code body, std::size_t load, const StackFrame& frame) {
  Taint loaded(frame);
  loaded.set_results(body[load], true);
  for (std::size_t step = 1; step < body.size(); ++step) {
    const Instruction& instruction = body[(load + step) % body.size()];
    const bool tainted = !instruction.is_call() && loaded.in_value(instruction);
    if (tainted && instruction.flow == Flow::branch) return &instruction;
    loaded.set_results(instruction, tainted);
  }
  return nullptr;
}

// A loop that counts its rounds, and goes on whichever way the branch goes, is not waiting for anything.
bool only_samples(Code body, const Instruction& branch) {
  const auto counts = [](const Instruction& instruction) {
    return instruction.mnemonic == ZYDIS_MNEMONIC_ADD || instruction.mnemonic == ZYDIS_MNEMONIC_SUB ||
           instruction.mnemonic == ZYDIS_MNEMONIC_INC || instruction.mnemonic == ZYDIS_MNEMONIC_DEC;
  };
  return &branch != &body.back() &&
         Interval{body.front().address, body.back().end()}.contains(branch.target) &&
         std::ranges::any_of(body, counts);
}

// The loop around a switch keeps a path on which no case matches. It looks like a spin, but is never taken.
bool is_switch_default(Code code, std::size_t branch) {
  constexpr std::size_t longest_dispatch = 6;
  if (code[branch].mnemonic != ZYDIS_MNEMONIC_JNBE) return false;
  const Code after = code.subspan(branch + 1, std::min(longest_dispatch, code.size() - branch - 1));
  return std::ranges::find(after, Flow::indirect_jump, &Instruction::flow) != after.end();
}

// By direct branches within the function.
bool reaches(Code code, Offset from, std::size_t goal) {
  std::vector<bool> seen(code.size());
  for (std::vector<Offset> starts{from}; !starts.empty() && !seen[goal];) {
    std::size_t index = index_at(code, starts.back()).value_or(code.size());
    starts.pop_back();
    for (bool goes_on = true; goes_on && index < code.size() && !seen[index]; ++index) {
      seen[index] = true;
      if (code[index].is_direct_branch()) starts.push_back(code[index].target);
      goes_on = code[index].falls_through();
    }
  }
  return seen[goal];
}

struct BodyShape {
  bool waits = false;
  unsigned branches = 0;
};

// Nothing if the body does real work, or is no loop at all but a jump back to shared code.
std::optional<BodyShape> shape_of(Code body, const StackFrame& frame, Imports& imports) {
  const Interval extent{body.front().address, body.back().end()};
  BodyShape shape;
  for (const Instruction& instruction : body) {
    if (instruction.is_call()) {
      const std::string_view callee = imports.callee_of(instruction);
      if (!is_waiting_function(callee) && callee != "__errno_location") return std::nullopt;
      shape.waits = shape.waits || is_waiting_function(callee);
      continue;
    }
    const bool stays = instruction.flow == Flow::jump && extent.contains(instruction.target);
    if ((!instruction.falls_through() && !stays) || instruction.is_string ||
        instruction.mnemonic == ZYDIS_MNEMONIC_SYSCALL ||
        (instruction.changes & bit_of(Register::rsp)) != 0 ||
        (instruction.stores && !frame.holds(instruction.memory))) {
      return std::nullopt;
    }
    shape.waits = shape.waits || instruction.mnemonic == ZYDIS_MNEMONIC_PAUSE;
    if (instruction.flow == Flow::branch) ++shape.branches;
  }
  return shape;
}

// Indices into `body`.
std::vector<PollingLoad> polling_loads_of(Code body, const StackFrame& frame, Imports& imports) {
  const std::optional<BodyShape> shape = shape_of(body, frame, imports);
  if (!shape || (!shape->waits && shape->branches > most_branches_without_waiting)) return {};
  const auto stored_here = [&](const Memory& memory) {
    return frame.holds(memory) && std::ranges::any_of(body, [&](const Instruction& other) {
             return other.stores && other.memory.displacement == memory.displacement;
           });
  };
  std::vector<PollingLoad> loads;
  Taint varying(frame);  // from one round to the next
  for (const Instruction& instruction : body) varying.set_results(instruction, true);
  for (std::size_t index = 0; index < body.size(); ++index) {
    const Instruction& instruction = body[index];
    const bool varies =
        instruction.is_call() || varying.in_address(instruction) || varying.in_value(instruction);
    if (varies && !shape->waits) return {};
    if (instruction.loads && !varying.in_address(instruction) && !stored_here(instruction.memory)) {
      if (const Instruction* branch = decided_branch(body, index, frame))
        loads.push_back({index, !only_samples(body, *branch)});
    }
    varying.set_results(instruction, varies);
  }
  return loads;
}

}  // namespace

std::optional<std::size_t> branch_decided_by(Code code, std::size_t load, const StackFrame& frame) {
  constexpr std::size_t farthest = 10;
  if (!code[load].loads || code[load].stores) return std::nullopt;
  Taint loaded(frame);
  loaded.set_results(code[load], true);
  for (std::size_t index = load + 1; index < std::min(code.size(), load + farthest); ++index) {
    const bool tainted = loaded.in_value(code[index]);
    if (code[index].flow != Flow::next)
      return code[index].flow == Flow::branch && tainted ? std::optional(index) : std::nullopt;
    loaded.set_results(code[index], tainted);
  }
  return std::nullopt;
}

bool tests_stop_flag(Code code, std::size_t load, std::size_t branch) {
  const Instruction& flag = code[load];
  const Instruction& test = code[branch - 1];
  const Instruction& jump = code[branch];
  const bool against_zero =
      test.mnemonic == ZYDIS_MNEMONIC_TEST
          ? (test.has_immediate ? test.immediate == 1 : test.first == test.second)
          : test.mnemonic == ZYDIS_MNEMONIC_CMP && test.has_immediate && test.immediate == 0;
  if (flag.size > sizeof(int) || flag.memory.index != Register::none || !against_zero ||
      (jump.mnemonic != ZYDIS_MNEMONIC_JZ && jump.mnemonic != ZYDIS_MNEMONIC_JNZ)) {
    return false;
  }
  // Lazy initialisation, or a count of work that is left. Offset zero says too little about a place.
  const auto sets_it = [&flag](const Instruction& other) {
    return other.stores && other.size == flag.size && other.memory.displacement == flag.memory.displacement &&
           other.memory.is_global() == flag.memory.is_global() && flag.memory.displacement != 0;
  };
  constexpr std::size_t longest_function = 2000;
  if (code.size() > longest_function || std::ranges::any_of(code, sets_it)) return false;
  return reaches(code, jump.target, load) != reaches(code, jump.end(), load);
}

std::vector<PollingLoad> find_polling_loads(Code code, const StackFrame& frame, Imports& imports) {
  std::vector<PollingLoad> loads;
  for (std::size_t last = 0; last < code.size(); ++last) {
    if (!code[last].is_direct_branch() || code[last].target > code[last].address) continue;
    const std::optional<std::size_t> first = index_at(code, code[last].target);
    if (!first || last - *first >= longest_body || is_switch_default(code, last)) continue;
    for (const PollingLoad& load :
         polling_loads_of(code.subspan(*first, last - *first + 1), frame, imports)) {
      loads.push_back({*first + load.index, load.waits});
    }
  }
  return loads;
}

}  // namespace retread::rewriter
