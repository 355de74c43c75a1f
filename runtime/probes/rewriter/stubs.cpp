#include "runtime/probes/rewriter/stubs.h"

#include <bit>
#include <vector>

#include "runtime/probes/rewriter/stack_frame.h"

namespace retread::rewriter {
namespace {

using enum Register;

constexpr std::int32_t word = 8;

// The same operand once the stack pointer has gone down by `depth`.
Memory seen_from(std::int32_t depth, Memory memory) {
  if (memory.base == rsp) memory.displacement += depth;
  return memory;
}

// Frees registers for a stub's use: each live one moves to a dead register if there is one, else to the
// stack. Only scratch registers ever count as dead, since a landing pad may expect the others after a fault.
class Borrowed {
 public:
  Borrowed(Emitter& out, StateSet wanted, StateSet live, std::int32_t depth) : out_(out), depth_(depth) {
    StateSet spare = caller_saved & ~live & ~wanted;
    for (const Register which : {rdi, rsi, rax}) {
      if ((wanted & live & bit_of(which)) == 0) continue;
      const Register keeper = spare == 0 ? none : static_cast<Register>(std::countr_zero(spare));
      spare &= ~bit_of(keeper);
      if (keeper == none) {
        out.push(which);
        depth_ += word;
      } else {
        out.mov(keeper, which);
      }
      saved_.insert(saved_.begin(), {which, keeper});
    }
  }

  void load_address(const Memory& memory) const {
    out_.lea(rdi, seen_from(depth_, memory));
    if (!memory.thread_local_segment) return;
    out_.mov(rsi, Memory{.thread_local_segment = true});  // the segment begins with its own address
    out_.lea(rdi, Memory{.base = rdi, .index = rsi});
  }

  void give_back() const {
    for (const auto& [which, keeper] : saved_) keeper == none ? out_.pop(which) : out_.mov(which, keeper);
  }

  // How far the stack pointer is below the program's.
  [[nodiscard]] std::int32_t depth() const { return depth_; }

 private:
  Emitter& out_;
  std::int32_t depth_;
  std::vector<std::pair<Register, Register>> saved_;  // newest first
};

// With the callee's return address on top of the stack, everything below it is scratch.
void push_return_address(Emitter& out, const Instruction& call) {
  out.call_next();
  out.mov(stack_at(-2 * word), rax);
  out.lea(rax, in_module(call.end()));
  out.mov(stack_at(0), rax);
  out.mov(rax, stack_at(-2 * word));
}

// Takes the target in rax, and the program's rax on top of the stack. Swaps the translated target for it.
void translate_target(Emitter& out, TranslationTable table) {
  out.push(rcx);
  out.push(rdx);
  out.mov(rdx, rax);
  out.flags_to_ax();
  out.lea(rcx, in_module(table.function.begin));
  out.sub(rdx, rcx);
  out.cmp(rdx, static_cast<std::int32_t>(table.function.size()));
  const ShortLink outside = out.short_jump_if(Condition::above_or_equal);
  out.lea(rcx, table.place);
  out.movsxd(rdx, Memory{.base = rcx, .index = rdx, .scale = sizeof(std::int32_t)});
  out.bind_here(outside);
  out.add(rdx, rcx);
  out.flags_from_ax();
  out.mov(rax, stack_at(2 * word));
  out.mov(stack_at(2 * word), rdx);
  out.pop(rdx);
  out.pop(rcx);
}

void load_target(Emitter& out, const Instruction& jump, std::int32_t depth) {
  jump.has_memory ? out.mov(rax, seen_from(depth, jump.memory)) : out.mov(rax, jump.first);
}

}  // namespace

void emit_light_call(Emitter& out, WindowPlace hook, WindowPlace probe, const std::optional<Memory>& address,
                     Surroundings surroundings) {
  const bool keep_flags = (surroundings.live & status_flags) != 0;
  const std::int32_t skipped = surroundings.red_zone ? red_zone_size : 0;
  out.move_stack_pointer(-skipped);
  const StateSet wanted = bit_of(rsi) | (address ? bit_of(rdi) : 0) | (keep_flags ? bit_of(rax) : 0);
  const Borrowed borrowed(out, wanted, surroundings.live, skipped);
  if (address) borrowed.load_address(*address);
  if (keep_flags) out.flags_to_ax();
  out.lea(rsi, probe);
  out.call_through(hook);
  if (keep_flags) out.flags_from_ax();
  borrowed.give_back();
  out.move_stack_pointer(skipped);
}

void emit_full_call(Emitter& out, WindowPlace probe, Offset next_instruction) {
  out.move_stack_pointer(-red_zone_size);
  out.push(rsi);
  out.lea(rsi, in_module(next_instruction));
  out.push(rsi);
  out.lea(rsi, probe);
  out.call_through(hook::with_registers);
  out.move_stack_pointer(word);
  out.pop(rsi);
  out.move_stack_pointer(red_zone_size);
}

void emit_ordered_load(Emitter& out, WindowPlace probe, const Memory& address, Bytes from_stack,
                       Surroundings surroundings) {
  const bool keep_flags = (surroundings.live & status_flags) != 0;
  const std::int32_t skipped = word + (surroundings.red_zone ? red_zone_size : 0);
  out.move_stack_pointer(-skipped);
  const Borrowed borrowed(out, bit_of(rdi) | bit_of(rsi) | bit_of(rax), surroundings.live, skipped);
  borrowed.load_address(address);
  if (keep_flags) {
    out.flags_to_ax();
    out.push(rax);
  }
  out.lea(rsi, probe);
  out.call_through(hook::ordered_load);
  out.mov(stack_at(borrowed.depth() - skipped + (keep_flags ? word : 0)), rax);
  if (keep_flags) {
    out.pop(rax);
    out.flags_from_ax();
  }
  borrowed.give_back();
  out.bytes(from_stack);
  out.move_stack_pointer(skipped);
}

NearLink emit_direct_call(Emitter& out, const Instruction& call) {
  push_return_address(out, call);
  return out.jmp();
}

void emit_indirect_call(Emitter& out, const Instruction& call) {
  call.has_memory ? out.push(call.memory) : out.push(call.first);
  out.pop(stack_at(-2 * word));
  push_return_address(out, call);
  out.jmp(stack_at(-word));
}

// The target must wait somewhere while the registers are restored, and only the red zone is safe from signal
// handlers. Its lowest word is nearly always free; if not, a return pops the target and the red zone at once.
std::optional<WindowPlace> emit_indirect_jump(Emitter& out, const Instruction& jump, TranslationTable table,
                                              bool red_zone_full) {
  if (red_zone_full) {
    out.move_stack_pointer(-red_zone_size);
    out.call_next();
    out.mov(stack_at(0), rax);
    load_target(out, jump, red_zone_size + word);
    translate_target(out, table);
    out.ret(red_zone_size);
    return std::nullopt;
  }
  out.mov(stack_at(-red_zone_size), rax);
  const WindowPlace exact = out.here();
  load_target(out, jump, 0);
  out.move_stack_pointer(-red_zone_size);
  translate_target(out, table);
  out.move_stack_pointer(red_zone_size);
  out.jmp(stack_at(-red_zone_size));
  return exact;
}

}  // namespace retread::rewriter
