// Programs that bring a runtime of their own, which has its own ideas about the process.
#pragma once

#include "events/base/text.h"

namespace retread {

// Why the runtime cannot live beside this mapped module, as in "is written in Go"; null if it can.
const char* obstacle_in_module(Address elf_header);

// If that holds for a module that the program starts with, or the process cannot have probes, this says so
// and starts the program again without the runtime. `environment` must no longer lead to the session.
void step_aside_if_need_be(char** arguments, char** environment);

// AddressSanitizer works beside the runtime, but it refuses to start after any library that has a name, and
// ends the program when asked for the size of a block that it does not know.
void make_way_for_sanitizer();

// Why the process cannot have probes, as the rest of a sentence about it. Empty if it can.
Text obstacle_to_probes();

}  // namespace retread
