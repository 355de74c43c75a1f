// The stubs that events/probes/ticks.h describes.
#pragma once

#include "events/probes/ticks.h"
#include "rewriter/emitter.h"
#include "rewriter/touches.h"

namespace retread::rewriter {

// Those of the instruction's that get a check, or a pulse after them.
Touches checked_touches(const Instruction& instruction, Ticking ticking);

void emit_tick(Emitter& out, StateSet live);
void emit_checks(Emitter& out, const Instruction& instruction, Ticking ticking);
void emit_pulse_after(Emitter& out, const Instruction& instruction);

}  // namespace retread::rewriter
