// `retread record`.
#pragma once

#include "recorder/recording/recording_writer.h"
#include "tools/launch.h"
#include "tools/options.h"

namespace retread {

// The manifest of a run that is about to begin.
Manifest describe_start(const Program& program, bool serial, const ProcessSettings& process);

// For a run that has ended. Warns if it cannot be done.
void seal_recording(RecordingWriter& writer, const RunResult& result, const Session& session);

int run_record(Arguments arguments);
int run_pack(Arguments arguments);

}  // namespace retread
