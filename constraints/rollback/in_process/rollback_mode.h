// The mode of a program that can be rolled back.
//
// It is recorded as it runs. To roll a process back, a copy from a checkpoint *rehearses*: it replays the
// part of the log which is kept, with no effect outside. Each thread stops at the end of its part. The
// `retread` process then puts the copy's memory and registers into the failed process, where the threads go
// on for real and add to the same log. So the log always describes one execution, and all that the kernel
// keeps for the process stays as it is.
#pragma once

#include "runtime/mode.h"
#include "runtime/observer.h"

namespace retread {

// A replay from a checkpoint has a session of its own, which may ask for observers.
Mode* make_rollback_mode(Observers (*make_observers)(Session&));

}  // namespace retread
