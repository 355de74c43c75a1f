#include "rewriter/tick_stubs.h"

#include <algorithm>

#include "common/check.h"
#include "rewriter/stack_frame.h"

namespace retread::rewriter {
namespace {

constexpr Memory tick_memory(std::size_t offset, Register base = Register::none) {
  return {.base = base, .displacement = static_cast<std::int32_t>(offset), .ticking_segment = true};
}

constexpr Memory ticks_left = tick_memory(offsetof(TickWords, left));
constexpr Memory spare_word = tick_memory(offsetof(TickWords, spare));

// Compilers use it last, so its trip through memory seldom holds a loop up.
constexpr Register checker = Register::r11;

// False if that would take a second register.
bool load_checked_address(Emitter& out, Memory memory) {
  if (memory.thread_local_segment) {
    if (memory.index != Register::none || memory.base == checker || memory.base == Register::rip)
      return false;
    out.mov(checker, Memory{.thread_local_segment = true});  // the segment begins with its own address
    (memory.base == Register::none ? memory.base : memory.index) = checker;
  }
  out.lea_low_32_bits(checker, memory);
  return true;
}

void emit_check(Emitter& out, const Touch& touch) {
  out.mov(spare_word, checker);
  if (!touch.repeats && load_checked_address(out, touch.memory)) {
    Memory entry = tick_memory(ticking::filter + (touch.writes ? 0 : 1));
    entry.index = checker;
    entry.scale = 2;
    out.movzx_byte(checker, entry);
  } else {
    out.movzx_byte(checker, tick_memory(touch.writes && !touch.repeats ? offsetof(TickWords, any_write)
                                                                       : offsetof(TickWords, any_read)));
  }
  const WindowPlace load = out.here();
  out.movzx_byte(checker, tick_memory(ticking::edge + touch.size, checker));
  out.mov(checker, spare_word);
  RETREAD_INVARIANT(offset_of(out.here()) - offset_of(load) == ticking::rest_of_check);
}

}  // namespace

Touches checked_touches(const Instruction& instruction, Ticking ticking) {
  Touches touches;
  for (const Touch& touch : touches_of(instruction)) {
    if (ticking == Ticking::checks_all || (ticking == Ticking::checks_writes && touch.writes))
      touches.push_back(touch);
  }
  return touches;
}

void emit_tick(Emitter& out, StateSet live) {
  if ((live & status_flags) == 0) {
    out.dec(ticks_left);
    return out.trap_if_zero();
  }
  out.mov(spare_word, Register::rcx);
  out.mov(Register::rcx, ticks_left);
  out.lea(Register::rcx, Memory{.base = Register::rcx, .displacement = -1});
  out.mov(ticks_left, Register::rcx);
  out.trap_if_rcx_is_zero();
  const WindowPlace restoring = out.here();
  out.mov(Register::rcx, spare_word);
  RETREAD_INVARIANT(offset_of(out.here()) - offset_of(restoring) == ticking::restoring_rcx);
}

void emit_checks(Emitter& out, const Instruction& instruction, Ticking ticking) {
  for (const Touch& touch : checked_touches(instruction, ticking)) {
    // The pulse after it sees what a repeated store has changed.
    if (!touch.repeats || ticking == Ticking::checks_all) emit_check(out, touch);
  }
}

void emit_pulse_after(Emitter& out, const Instruction& instruction) {
  const auto stores_repeatedly = [](const Touch& touch) { return touch.repeats && touch.writes; };
  if (std::ranges::none_of(touches_of(instruction), stores_repeatedly)) return;
  out.move_stack_pointer(-red_zone_size);
  out.call(tick_memory(offsetof(TickWords, pulse)));
  out.move_stack_pointer(red_zone_size);
}

}  // namespace retread::rewriter
