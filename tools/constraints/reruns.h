// Runs a recorded command again, for real: with the recorded arguments, environment, folder and input.
#pragma once

#include "constraints/diagnosis/trace.h"
#include "constraints/file/planner.h"
#include "recorder/recording/recording.h"
#include "tools/constraints/repeatable_input.h"
#include "tools/constraints/server_runs.h"

namespace retread {

struct RerunSettings {
  ServerSettings server;
  std::optional<std::chrono::seconds> time_limit;  // of each run
};

// What the learner saw of a run.
struct TracedRun {
  RunTrace trace;
  Constraints facts;
};

class Reruns {
 public:
  struct Result {
    bool passed = false;
    // Of hot-fixes.
    std::uint64_t stalls = 0;
    std::uint64_t unresolved = 0;
    std::chrono::nanoseconds longest_stall{};
  };

  Reruns(const Recording& recording, RerunSettings settings);

  // On all cores, as `protect` would.
  Result under(const Constraints& constraints, const PlanSettings& settings);
  // One thread at a time. `known` came from `file`. The trace is empty if the run did not get to report one.
  TracedRun traced(const Inquiry& inquiry, const std::string& file, const Constraints& known);

 private:
  [[nodiscard]] std::chrono::milliseconds time_limit(int slowdown) const;
  RunResult run(SharedSession& session, std::function<void(const Message&)> on_message, int slowdown);

  const Recording& recording_;
  RerunSettings settings_;
  RepeatableInput input_{&recording_};
  std::optional<std::chrono::milliseconds> longest_pass_;
};

Program program_of(const Manifest& manifest);

}  // namespace retread
