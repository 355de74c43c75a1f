// The functions that probes call.
#pragma once

#include "events/probes/probe.h"
#include "runtime/thread.h"

namespace retread {

ProbeHooks default_hooks();

// The instruction between a pair of probes faulted, so the second will not run.
void abandon_access(Thread& thread);

}  // namespace retread
