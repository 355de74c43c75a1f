// The two things that the enforcer does with the machine code of a probe's stub (runtime/probes/rewriter/
// stubs.cpp). Both check the bytes that they find, and do nothing with any that they do not know.
#pragma once

#include <optional>

#include "runtime/events.h"
#include "runtime/probes/probe.h"

namespace retread {

// Stops the stubs from calling their hooks, for good. Other threads may be running them, because each call is
// undone by the store of a single byte; but none may be between an access's two hooks, where it holds a lock.
// Calls must not overlap.
void disarm_probe(const Probe& probe);

// The program's own frame at the probed instruction, given that of the stub which has called a light hook.
std::optional<Caller> frame_behind_stub(const Caller& stub, const Probe& probe);

}  // namespace retread
