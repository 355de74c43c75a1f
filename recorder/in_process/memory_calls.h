// What the log says of a call that changes the address space: which file a new view shows, and its contents.
#pragma once

#include "runtime/syscalls/syscall.h"

namespace retread {

// For one that has succeeded.
void describe_memory_call(Thread& thread, const Syscall& call, long result);

}  // namespace retread
