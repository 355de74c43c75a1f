// Answers gdb's remote protocol about a Debuggee.
#pragma once

#include "replayer/debug/debuggee.h"
#include "replayer/debug/packets.h"

namespace retread {

enum class DebuggingEnd { process_ended, detached, abandoned };

DebuggingEnd serve_gdb(PacketStream& stream, Debuggee& debuggee);

}  // namespace retread
