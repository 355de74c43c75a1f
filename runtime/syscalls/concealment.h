// Keeps from the program what retread has changed in its process.
#pragma once

#include "runtime/syscalls/syscall.h"

namespace retread {

// To the program, the runtime's descriptor is one that is not open. Nothing if the call is yet to be made.
std::optional<long> spare_private_descriptor(ProcessState& process, const Syscall& call);
// Makes a getdents64.
long list_without_private_descriptor(Thread& thread, const Syscall& call);

// The first process is to be killed when retread ends, which it has not asked for.
bool is_about_death_signal(const Syscall& call);
long spare_death_signal(Thread& thread, const Syscall& call);

}  // namespace retread
