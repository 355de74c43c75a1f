#include "rewriter/stubs.h"

#include <bit>
#include <vector>

#include "rewriter/stack_frame.h"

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

// Finds registers for a stub that does not mind which: dead ones, or else others that it pushes.
class Scratch {
 public:
  Scratch(Emitter& out, Surroundings surroundings, StateSet reserved)
      : out_(out),
        live_(surroundings.live),
        red_zone_(surroundings.red_zone),
        free_(caller_saved & ~reserved) {}

  Register take() {
    // A call of a light hook needs these two anyway.
    const StateSet candidates = (free_ & ~live_) != 0 ? free_ & ~live_ : free_;
    const StateSet preferred = candidates & (bit_of(rsi) | bit_of(rdi));
    const auto which = static_cast<Register>(std::countr_zero(preferred != 0 ? preferred : candidates));
    free_ &= ~bit_of(which);
    if ((live_ & bit_of(which)) == 0) return which;
    const std::int32_t skipped_before = skipped();
    pushed_.insert(pushed_.begin(), which);
    out_.move_stack_pointer(skipped_before - skipped());
    out_.push(which);
    return which;
  }

  void give_back() const {
    for (const Register which : pushed_) out_.pop(which);
    out_.move_stack_pointer(skipped());
  }

  [[nodiscard]] std::int32_t depth() const {
    return skipped() + word * static_cast<std::int32_t>(pushed_.size());
  }
  [[nodiscard]] bool is_above_red_zone() const { return red_zone_ && pushed_.empty(); }

 private:
  [[nodiscard]] std::int32_t skipped() const { return red_zone_ && !pushed_.empty() ? red_zone_size : 0; }

  Emitter& out_;
  StateSet live_;
  bool red_zone_;
  StateSet free_;
  std::vector<Register> pushed_;  // newest first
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

std::int32_t emit_light_call(Emitter& out, WindowPlace hook, WindowPlace probe,
                             const std::optional<Memory>& address, Surroundings surroundings) {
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
  return borrowed.depth();
}

void emit_shortcut(Emitter& out, WindowPlace shortcut, WindowPlace hook, WindowPlace probe,
                   std::optional<Memory> address, Surroundings surroundings) {
  const auto field = [shortcut](std::uint32_t offset) { return WindowPlace{offset_of(shortcut) + offset}; };
  const bool keep_flags = (surroundings.live & status_flags) != 0;
  const StateSet in_address = address ? bit_of(address->base) | bit_of(address->index) : 0;
  Scratch scratch(out, surroundings, in_address | (keep_flags ? bit_of(rax) : 0));
  const Register work = scratch.take();
  const Register keeper = keep_flags && (surroundings.live & bit_of(rax)) != 0 ? scratch.take() : none;
  if (keeper != none) out.mov(keeper, rax);
  if (keep_flags) out.flags_to_ax();

  if (address) {
    if (keep_flags && address->base == rax) address->base = keeper;
    if (keep_flags && address->index == rax) address->index = keeper;
    address = seen_from(scratch.depth(), *address);
    out.lea(work, *address);
    out.sub(work, field(offsetof(Shortcut, start)));
    out.cmp(work, field(offsetof(Shortcut, size)));
  } else {
    out.mov(work, field(offsetof(Shortcut, size)));
    out.cmp(work, 0);
  }
  const ShortLink outside = out.short_jump_if(address ? Condition::above_or_equal : Condition::equal);
  out.mov(work, field(offsetof(Shortcut, steps_left)));
  out.add(Memory{.base = work}, -1);
  const ShortLink counted = out.short_jump_if(Condition::not_equal);
  out.add(Memory{.base = work}, 1);
  out.bind_here(outside);
  const StateSet live =
      (surroundings.live & ~status_flags & ~bit_of(work)) | bit_of(keeper) | (keep_flags ? bit_of(rax) : 0);
  emit_light_call(out, hook, probe, address, {live, scratch.is_above_red_zone()});
  out.bind_here(counted);

  if (keep_flags) out.flags_from_ax();
  if (keeper != none) out.mov(rax, keeper);
  scratch.give_back();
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

void emit_turning_point(Emitter& out, WindowPlace probe, Offset instruction) {
  out.dec(WindowPlace{offset_of(probe) + static_cast<std::uint32_t>(offsetof(Probe, count))});
  const ShortLink passes = out.short_jump_if(Condition::not_sign);
  emit_full_call(out, probe, instruction);
  out.bind_here(passes);
}

std::int32_t emit_ordered_load(Emitter& out, WindowPlace probe, const Memory& address,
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
  return skipped;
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
