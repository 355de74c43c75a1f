// The runtime's part in `replay --gdb`. These do nothing unless this is the process to be debugged.
#pragma once

#include "events/sync.h"

namespace retread {

// Returns once the debugger has attached and let the process go on.
void await_debugger();

// The debugger is told that the calling thread has received `signal`.
void stop_for_debugger(int signal);

// The thread has the turn, and is about to finish its `event`th event.
void stop_if_asked(ThreadId thread, std::uint64_t event);

}  // namespace retread
