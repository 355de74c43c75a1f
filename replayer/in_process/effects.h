// Brings about what a recorded system call did to the process.
#pragma once

#include "recorder/in_process/codec.h"
#include "runtime/syscalls/table.h"

namespace retread {

// Where the replay finds a program or a library: at its recorded path, or inside a packed recording.
Text file_for(std::string_view recorded_path);

// Applies the payload's `memory` and `blob` items.
void write_recorded_memory(Bytes payload, int events_descriptor);

// Checks the data that the call sends against the recording, and prints it if it went to stdout or stderr.
void check_and_show_output(const Thread& thread, const Syscall& call, const SyscallInfo& info,
                           const LoggedEvent& recorded, bool checks);

// Waits for a write that another thread is printing, and allows no more. For the end of a diverged process.
void finish_output();

}  // namespace retread
