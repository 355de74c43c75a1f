// Learns from runs that retread makes itself.
//
// The first runs are gentle: threads switch only where they wait, and sleeps keep their order. Later ones
// force switches, which shows the interleavings that a correct program tolerates. If a forced run fails,
// however, the program does not tolerate them, and the forced runs that passed were lucky. Learning from
// those would allow the very interleaving that needs forbidding, so they are set aside and the rest is gentle
// again.
#pragma once

#include <chrono>
#include <optional>

#include "constraints/file/constraints.h"
#include "tools/launch.h"

namespace retread {

struct TrainingSettings {
  std::string file;  // for messages
  std::uint64_t runs = 0;
  std::uint64_t seed = 0;
  std::optional<std::chrono::seconds> time_limit;  // of each run
  // Stands in for `launch`, where it takes more than that to get the program through a run.
  std::function<RunResult(const Program&, SharedSession&, const LaunchSettings&)> launcher{};
};

// What the passing runs showed. Nothing if none passed. Prints a line for each run.
std::optional<Constraints> learn_from_own_runs(const Program& program, const Constraints& known,
                                               const TrainingSettings& settings);

}  // namespace retread
