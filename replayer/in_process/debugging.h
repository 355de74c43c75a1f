// The replayer's part in `replay --gdb`.
#pragma once

#include "runtime/syscalls/syscall.h"

namespace retread {

// In the process to be debugged, this returns once the debugger has attached and let it go on.
void await_debugger();

// For a process that has replayed its last event. False if a debugger has had it do so before.
bool ends_for_the_first_time();

// Snapshots are forks, so advice on what a fork leaves out is only noted, and applied by the program's own
// children. Returns true if the call is such advice.
bool note_advice_on_forks(const Syscall& call);
void follow_advice_on_forks();

}  // namespace retread
