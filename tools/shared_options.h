// The options that several commands take.
#pragma once

#include "constraints/guards/budget.h"
#include "constraints/learning/server_runs.h"
#include "tools/options.h"

namespace retread {

void add_overhead_option(Options& options, Overhead& overhead);

void add_server_options(Options& options, ServerSettings& server);
// Rejects the other two without --client.
void check_server_options(const Options& options, const ServerSettings& server);

}  // namespace retread
