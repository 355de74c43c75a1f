// `retread record`.
#pragma once

#include "recorder/recording/manifest.h"
#include "tools/launch/spawn.h"
#include "tools/options.h"

namespace retread {

// The manifest of a run that is about to begin.
Manifest describe_start(const Program& program, bool serial, const ProcessSettings& process);

int run_record(Arguments arguments);
int run_pack(Arguments arguments);

}  // namespace retread
