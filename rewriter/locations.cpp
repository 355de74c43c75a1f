#include "rewriter/locations.h"

#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <deque>
#include <map>

#include "events/base/hash.h"

namespace retread::rewriter {
namespace {

using Scope = Value::Scope;
using RegisterValues = std::array<Value, register_count>;

enum class Origin : std::uint8_t { argument, instruction, load, index, thread_pointer };

template <typename... Parts>
std::uint64_t make_root(Origin origin, Parts... parts) {
  return hash_value(std::array{static_cast<std::uint64_t>(origin), static_cast<std::uint64_t>(parts)...}, 0);
}

Value thread_pointer() { return {make_root(Origin::thread_pointer), 0, Scope::thread}; }

Value unknown_at(Offset address, unsigned number) {
  const Scope scope = number == number_of(Register::rsp) ? Scope::stack : Scope::function;
  return {make_root(Origin::instruction, address, number), 0, scope};
}

Value plus(Value value, std::int64_t offset) {
  value.offset += offset;
  return value;
}

Value address_in(const Memory& memory, const RegisterValues& values) {
  Value address = memory.base < Register::rip ? values[number_of(memory.base)] : Value{};
  if (memory.thread_local_segment) {
    const bool constant = address.root == 0;
    address = constant ? plus(thread_pointer(), address.offset) : Value{address.root, 0, Scope::function};
  }
  if (memory.index != Register::none) {
    const Value index = values[number_of(memory.index)];
    address = {make_root(Origin::index, address.root, index.root, index.offset, memory.scale), address.offset,
               Scope::function};
  }
  return plus(address, memory.displacement);
}

class Tracker {
 public:
  Tracker(Code code, Imports& imports)
      : code_(code), imports_(imports), visited_(code.size()), is_target_(code.size()) {
    result_.operands.resize(code.size());
    for (const Instruction& instruction : code) {
      if (const auto target = target_of(instruction)) is_target_[*target] = true;
    }
  }

  Locations run() && {
    RegisterValues values;
    for (unsigned number = 0; number < register_count; ++number) {
      values[number] = argument_in(static_cast<Register>(number));
    }
    after_prologue_ = values;
    follow_all(0, values);
    // Switch cases and landing pads.
    for (std::size_t index = 0; index < code_.size(); ++index) {
      if (!visited_[index] && !code_[index].is_padding()) follow_all(index, after_prologue_);
    }
    return std::move(result_);
  }

 private:
  struct Path {
    std::size_t index;
    RegisterValues values;
  };

  [[nodiscard]] std::optional<std::size_t> target_of(const Instruction& instruction) const {
    return instruction.is_direct_branch() ? index_at(code_, instruction.target) : std::nullopt;
  }

  void follow_all(std::size_t index, const RegisterValues& values) {
    for (pending_.push_back({index, values}); !pending_.empty();) {
      Path path = pending_.front();
      pending_.pop_front();
      follow(path.index, path.values);
    }
  }

  void follow(std::size_t index, RegisterValues& values) {
    for (; index < code_.size() && !visited_[index]; ++index) {
      visited_[index] = true;
      const Instruction& instruction = code_[index];
      if (instruction.has_memory) result_.operands[index] = address_in(instruction.memory, values);
      note_sync_word(instruction, values);
      step(instruction, result_.operands[index], values);
      if (const auto target = target_of(instruction); target && !visited_[*target]) {
        pending_.push_front({*target, values});
      }
      if (instruction.is_call() || instruction.flow == Flow::indirect_jump) after_prologue_ = values;
      if (!instruction.falls_through()) return;
      // The call may never return, so the branches to what follows it go first.
      if (instruction.is_call() && index + 1 < code_.size() && is_target_[index + 1]) {
        return pending_.push_back({index + 1, values});
      }
    }
  }

  void note_sync_word(const Instruction& instruction, const RegisterValues& values) {
    const auto is_futex = [&](Register which) { return values[number_of(which)] == Value{0, SYS_futex}; };
    if ((instruction.mnemonic == ZYDIS_MNEMONIC_SYSCALL && is_futex(Register::rax)) ||
        acquires_guard(instruction, imports_)) {
      result_.sync_words.push_back(values[number_of(Register::rdi)]);
    } else if (instruction.flow != Flow::next && is_futex(Register::rdi) &&
               imports_.callee_of(instruction) == "syscall") {
      result_.sync_words.push_back(values[number_of(Register::rsi)]);
    } else if (calls_atomic_function(instruction, imports_)) {
      result_.lent_words.push_back(values[number_of(Register::rdi)]);
    }
  }

  Value load(Value address) {
    if (const auto spilled = spills_.find(address); spilled != spills_.end()) return spilled->second;
    // The thread's control block begins with a pointer to itself, and glibc keeps another at 16.
    if (address == thread_pointer() || address == plus(thread_pointer(), 16)) return thread_pointer();
    const Scope scope = address.scope == Scope::module ? Scope::module : Scope::function;
    return {make_root(Origin::load, address.root, address.offset), 0, scope};
  }

  // What the instruction gives its first operand, where that can be told.
  std::optional<Value> result_of(const Instruction& instruction, Value operand,
                                 const RegisterValues& values) {
    switch (instruction.mnemonic) {
      case ZYDIS_MNEMONIC_LEA:
        return operand;
      case ZYDIS_MNEMONIC_MOV:
      case ZYDIS_MNEMONIC_MOVSXD:
        if (instruction.has_immediate) return Value{0, instruction.immediate};
        if (instruction.loads) return load(operand);
        if (instruction.second == Register::none) return std::nullopt;
        return values[number_of(instruction.second)];
      case ZYDIS_MNEMONIC_ADD:
      case ZYDIS_MNEMONIC_SUB: {
        if (!instruction.has_immediate || instruction.first == Register::none) return std::nullopt;
        const std::int64_t amount = instruction.immediate;
        return plus(values[number_of(instruction.first)],
                    instruction.mnemonic == ZYDIS_MNEMONIC_ADD ? amount : -amount);
      }
      default:
        return std::nullopt;
    }
  }

  void step(const Instruction& instruction, Value operand, RegisterValues& values) {
    const std::optional<Value> result = result_of(instruction, operand, values);
    if (instruction.stores && operand.scope == Scope::stack) {
      spills_[operand] = result.value_or(unknown_at(instruction.address, register_count));
    }
    Value& stack_pointer = values[number_of(Register::rsp)];
    StateSet changed = instruction.is_call() ? caller_saved : instruction.changes;
    if (instruction.mnemonic == ZYDIS_MNEMONIC_PUSH || instruction.mnemonic == ZYDIS_MNEMONIC_POP) {
      stack_pointer.offset += instruction.mnemonic == ZYDIS_MNEMONIC_PUSH ? -8 : 8;
      changed &= ~bit_of(Register::rsp);
    }
    for (unsigned number = 0; number < register_count; ++number) {
      if (((changed >> number) & 1U) == 0) continue;
      const bool known = result && number == number_of(instruction.first);
      values[number] = known ? *result : unknown_at(instruction.address, number);
    }
  }

  Code code_;
  Imports& imports_;
  std::vector<bool> visited_;
  std::vector<bool> is_target_;
  std::deque<Path> pending_;
  RegisterValues after_prologue_;  // a guess for code that no direct branch reaches
  std::map<Value, Value> spills_;
  Locations result_;
};

}  // namespace

Value argument_in(Register which) {
  return {make_root(Origin::argument, number_of(which)), 0,
          which == Register::rsp ? Scope::stack : Scope::function};
}

bool acquires_guard(const Instruction& instruction, Imports& imports) {
  return instruction.is_call() && imports.callee_of(instruction) == "__cxa_guard_acquire";
}

bool names_atomic_function(std::string_view name) {
  return !name.starts_with("_Z") && (name.find("_atomic_") != name.npos || name.find("_Atomic") != name.npos);
}

bool calls_atomic_function(const Instruction& instruction, Imports& imports) {
  return instruction.flow != Flow::next && names_atomic_function(imports.callee_of(instruction));
}

Locations find_locations(Code code, Imports& imports) { return Tracker(code, imports).run(); }

}  // namespace retread::rewriter
