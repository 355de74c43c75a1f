// Describes a finished system call, so that a replay need not make it.
#pragma once

#include "recorder/in_process/recorder.h"

namespace retread {

// Adds items to the thread's payload. Warns about what cannot be described.
void describe_effects(Thread& thread, const Syscall& call, const SyscallInfo* info, long result,
                      Capacities capacities);

// Likewise for a hash of what it reads. `result` is nothing before the call.
void describe_inputs(Thread& thread, const Syscall& call, const SyscallInfo& info,
                     std::optional<long> result);

// These add to the payload of the thread's next event.
void add_memory(Thread& thread, Address address, Bytes bytes);
void mark_unsupported(Thread& thread, const Text& what);

}  // namespace retread
