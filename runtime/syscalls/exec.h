// Carries the runtime over into the program that an execve starts.
#pragma once

#include "runtime/syscalls/syscall.h"

namespace retread {

// What to do about a program that the runtime cannot follow into.
enum class WithoutRuntime : std::uint8_t { run, refuse };

// Returns only on failure.
long perform_exec(Thread& thread, const Syscall& call, WithoutRuntime otherwise);

// The child of a vfork leaves the environment that it built in its parent's memory.
void release_exec_arguments(ProcessState& process);

}  // namespace retread
