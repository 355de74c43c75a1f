#include "runtime/probes/rewriter/polling.h"

#include <algorithm>
#include <array>
#include <set>

namespace retread::rewriter {
namespace {

constexpr std::size_t longest_body = 32;

bool is_waiting_function(std::string_view name) {
  constexpr std::array<std::string_view, 8> names{"sched_yield", "pthread_yield",   "thrd_yield", "usleep",
                                                  "nanosleep",   "clock_nanosleep", "thrd_sleep", "sleep"};
  return std::ranges::find(names, name) != names.end();
}

// The registers and frame slots whose values may differ from one round to the next.
class Varying {
 public:
  Varying(Code body, const StackFrame& frame) : frame_(frame) {
    for (const Instruction& instruction : body) update(instruction, true);
  }

  [[nodiscard]] bool in_address(const Instruction& instruction) const {
    return (registers_ & (bit_of(instruction.memory.base) | bit_of(instruction.memory.index))) != 0;
  }
  [[nodiscard]] bool in_inputs(const Instruction& instruction) const {
    const bool from_slot = instruction.loads && frame_.holds(instruction.memory) &&
                           slots_.contains(instruction.memory.displacement);
    return from_slot || (registers_ & instruction.reads) != 0;
  }

  void update(const Instruction& instruction, bool varies) {
    if (instruction.is_call()) {
      registers_ |= caller_saved;
    } else if (varies) {
      registers_ |= instruction.changes & all_registers;
    } else {
      registers_ &= ~instruction.changes;
    }
    if (instruction.stores && varies) slots_.insert(instruction.memory.displacement);
    if (instruction.stores && !varies) slots_.erase(instruction.memory.displacement);
  }

 private:
  const StackFrame& frame_;
  StateSet registers_ = 0;
  std::set<std::int32_t> slots_;
};

struct BodyShape {
  bool waits = false;
  bool has_exit = false;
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
    shape.has_exit = shape.has_exit || instruction.flow == Flow::branch;
  }
  return shape;
}

// Indices into `body`.
std::vector<std::size_t> polling_loads_of(Code body, const StackFrame& frame, Imports& imports) {
  const std::optional<BodyShape> shape = shape_of(body, frame, imports);
  if (!shape || !shape->has_exit) return {};
  const auto stored_here = [&](const Memory& memory) {
    return frame.holds(memory) && std::ranges::any_of(body, [&](const Instruction& other) {
             return other.stores && other.memory.displacement == memory.displacement;
           });
  };
  std::vector<std::size_t> loads;
  Varying varying(body, frame);
  for (std::size_t index = 0; index < body.size(); ++index) {
    const Instruction& instruction = body[index];
    const bool varies = varying.in_inputs(instruction);
    if (varies && !shape->waits) return {};
    if (instruction.loads && !varying.in_address(instruction) && !stored_here(instruction.memory)) {
      loads.push_back(index);
    }
    varying.update(instruction, varies);
  }
  return loads;
}

}  // namespace

std::vector<std::size_t> find_polling_loads(Code code, const StackFrame& frame, Imports& imports) {
  std::vector<std::size_t> loads;
  for (std::size_t last = 0; last < code.size(); ++last) {
    if (!code[last].is_direct_branch() || code[last].target > code[last].address) continue;
    const std::optional<std::size_t> first = index_at(code, code[last].target);
    if (!first || last - *first >= longest_body) continue;
    for (const std::size_t index :
         polling_loads_of(code.subspan(*first, last - *first + 1), frame, imports)) {
      loads.push_back(*first + index);
    }
  }
  return loads;
}

}  // namespace retread::rewriter
