// The replayer's part in `replay --gdb`.
#pragma once

namespace retread {

// In the process to be debugged, this returns once the debugger has attached and let it go on.
void await_debugger();

// For a process that has replayed its last event. False if a debugger has had it do so before.
bool ends_for_the_first_time();

}  // namespace retread
