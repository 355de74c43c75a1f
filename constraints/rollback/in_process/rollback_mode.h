// The mode of a program that can be rolled back.
//
// It is recorded as it runs. A process that replaces a failed one replays the part of that log which is kept,
// with no effect outside. Each thread stops at the end of its part, and when all have, they go on for real
// and add to the same log. So the log always describes one execution, however often it has been rolled back.
#pragma once

#include "runtime/mode.h"

namespace retread {

Mode* make_rollback_mode();

}  // namespace retread
