// One run of a program under `record`.
#pragma once

#include <chrono>
#include <optional>

#include "recorder/recording/manifest.h"
#include "tools/launch.h"
#include "tools/record/flight_recorder.h"

namespace retread {

struct RecordSettings {
  bool serial = false;
  bool keep_files = false;       // for a pack
  bool only_failure = false;     // a run that exits with 0 leaves nothing, and a deadlock ends the run
  bool waits_for_all = false;    // see LaunchSettings
  std::uint64_t size_limit = 0;  // zero for none
  std::optional<std::chrono::seconds> time_limit;
  std::optional<FlightSettings> flight;
  std::vector<Site> named_sites;
  ProcessSettings process;
};

// Throws a UserError if the folder cannot be used or the program does not start.
RunResult record_run(const std::string& folder, const Program& program, const RecordSettings& settings);

}  // namespace retread
