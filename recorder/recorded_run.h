// One run of a program under `record`.
#pragma once

#include <chrono>
#include <memory>
#include <optional>

#include "recorder/recording/recording_writer.h"
#include "supervisor/launch/launch.h"

namespace retread {

// Drops the start of a recording as the run goes on. It is made before the program starts.
class Trimmer {
 public:
  virtual ~Trimmer() = default;
  // Both are called often.
  virtual void look() = 0;
  virtual void note_end(pid_t child, int wait_status) = 0;
};

struct RecordSettings {
  bool serial = false;
  TakingTurns turns = TakingTurns::when_needed;
  bool keep_files = false;       // for a pack
  bool only_failure = false;     // a run that exits with 0 leaves nothing, and a deadlock ends the run
  bool waits_for_all = false;    // see LaunchSettings
  std::uint64_t size_limit = 0;  // zero for none
  std::optional<std::chrono::seconds> time_limit;
  std::function<std::unique_ptr<Trimmer>(SharedSession&, RecordingWriter&)> make_trimmer;
  std::vector<Site> named_sites;
  ProcessSettings process;
};

// The manifest of a run that is about to begin.
Manifest describe_start(const Program& program, bool serial, const ProcessSettings& process);

// The same program, to run it again.
Program program_of(const Manifest& manifest);

// For a run that has ended. Warns if it cannot be done.
void seal_recording(RecordingWriter& writer, const RunResult& result, const Session& session);

// Throws a UserError if the folder cannot be used or the program does not start.
RunResult record_run(const std::string& folder, const Program& program, const RecordSettings& settings);

}  // namespace retread
