// Lets a program start at its recorded addresses under another kernel.
//
// Kernels differ in the size of the vDSO and its data, below which the loader maps everything, and in the
// length of the auxiliary vector, below which the stack begins.
#pragma once

#include <sys/types.h>

#include "replayer/in_process/replay_part.h"

namespace retread {

// These take a process that is stopped at the end of its execve, under PTRACE_O_TRACESYSGOOD.
void shift_start(pid_t process, StartShift shift);
// rr unmaps the vDSO's data, and the loader's first mappings would fall into that hole.
void fill_hole_of_rr(pid_t process);

}  // namespace retread
