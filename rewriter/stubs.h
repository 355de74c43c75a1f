// The code sequences around and in place of the program's instructions. probe.h gives the hooks' conventions.
#pragma once

#include <cstddef>

#include "events/probes/probe.h"
#include "rewriter/emitter.h"

namespace retread::rewriter {

// Where the window holds each hook's address.
namespace hook {
inline constexpr WindowPlace with_registers{offsetof(ProbeHooks, with_registers)};
inline constexpr WindowPlace ordered_before{offsetof(ProbeHooks, ordered_before)};
inline constexpr WindowPlace ordered_after{offsetof(ProbeHooks, ordered_after)};
inline constexpr WindowPlace ordered_load{offsetof(ProbeHooks, ordered_load)};
inline constexpr WindowPlace access{offsetof(ProbeHooks, access)};
inline constexpr WindowPlace access_done{offsetof(ProbeHooks, access_done)};
inline constexpr WindowPlace call{offsetof(ProbeHooks, call)};
inline constexpr WindowPlace returned{offsetof(ProbeHooks, returned)};
inline constexpr WindowPlace loop{offsetof(ProbeHooks, loop)};
inline constexpr WindowPlace mark{offsetof(ProbeHooks, mark)};
inline constexpr WindowPlace guard{offsetof(ProbeHooks, guard)};
inline constexpr WindowPlace argument{offsetof(ProbeHooks, argument)};
}  // namespace hook

// What a stub must leave as it is.
struct Surroundings {
  StateSet live = all_state;
  bool red_zone = true;
};

// Without an `address`, rdi keeps the program's value. Returns how far the stub lowers the stack pointer.
std::int32_t emit_light_call(Emitter& out, WindowPlace hook, WindowPlace probe,
                             const std::optional<Memory>& address, Surroundings surroundings);

// The same, unless the Shortcut takes `address`, which is not thread-local. Without one, unless it is open.
void emit_shortcut(Emitter& out, WindowPlace shortcut, WindowPlace hook, WindowPlace probe,
                   std::optional<Memory> address, Surroundings surroundings);

void emit_full_call(Emitter& out, WindowPlace probe, Offset next_instruction);

// Changes the flags.
void emit_turning_point(Emitter& out, WindowPlace probe, Offset instruction);

// Calls `ordered_load`, and leaves the result on top of the stack. Returns how far that has gone down.
std::int32_t emit_ordered_load(Emitter& out, WindowPlace probe, const Memory& address,
                               Surroundings surroundings);

// Stand in for a call whose original is overwritten, and push its original return address. The direct form
// leaves the jump to the callee to be bound.
NearLink emit_direct_call(Emitter& out, const Instruction& call);
void emit_indirect_call(Emitter& out, const Instruction& call);

// For each byte of `function`, the distance from `place` to the copy of the instruction that starts there.
struct TranslationTable {
  Interval function;
  WindowPlace place;
};

// Stands in for an indirect jump. A target in the function goes to its copy, any other where it says. Returns
// the place at which a bad operand faults in the program's own state, if there is one.
std::optional<WindowPlace> emit_indirect_jump(Emitter& out, const Instruction& jump, TranslationTable table,
                                              bool red_zone_full);

}  // namespace retread::rewriter
