// Answers gdb's remote protocol about a Debuggee.
#pragma once

#include "replayer/debug/debuggee.h"
#include "replayer/debug/packets.h"

namespace retread {

// Returns when gdb has gone. `first` is why the debuggee stands where it does.
void serve_gdb(PacketStream& stream, Debuggee& debuggee, const Recording& recording, const Halt& first);

}  // namespace retread
