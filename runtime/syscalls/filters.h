// The program's own seccomp filters.
//
// A filter lists the calls that the program makes, not those that the runtime makes inside it. The kernel
// tells a filter where a call comes from, and the program's reach it from two instructions in entry.S. So
// each filter gets a preamble that allows the calls from the rest of the runtime, and judges the program's as
// before.
#pragma once

#include "runtime/syscalls/syscall.h"

namespace retread {

bool installs_filter(const Syscall& call);
long install_filter(Thread& thread, const Syscall& call);

}  // namespace retread
