// Threads that were made without libc, or have since changed their thread pointer.
//
// The runtime finds a thread's record in thread-local storage. A *bare* thread shares its maker's, or has
// something else there, so its %gs points to an *anchor* that holds the record instead. Nobody looks at %gs
// until a process has had such a thread.
#pragma once

#include "runtime/syscalls/syscall.h"

namespace retread::bare_threads {

// Null if such a thread can be followed. Otherwise the rest of a sentence that says why not.
const char* obstacle();

// For one that is not running yet, or the calling one.
void give_anchor(Thread& thread);
// The first thing that a new thread does, bare or not, since it has its maker's %gs.
void take_anchor(const Thread& thread);

// Whether the call is an arch_prctl that sets the base of %fs or %gs.
bool sets_segment(const Syscall& call);
long set_segment(Thread& thread, const Syscall& call);

}  // namespace retread::bare_threads
