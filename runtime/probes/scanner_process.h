// Runs a helper program without the user's program noticing.
//
// The program must get no SIGCHLD, and its wait() must find no child. A process cloned with no exit signal
// has both properties, but loses them in execve. So that process stays as an intermediate: it starts the
// helper as its own child and waits for it. Both share the caller's memory while the caller is suspended,
// so nothing is copied however large the program is.
#pragma once

#include "events/base/text.h"

namespace retread {

// `arguments` ends with a null pointer and starts with the executable's path. The helper gets an empty
// environment and none of the program's descriptors. Unless it exits with 0, `error` receives what it
// printed.
bool run_unseen(const char* const* arguments, Text& error);

}  // namespace retread
