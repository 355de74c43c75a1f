// Keeps only the end of a long run: the recording begins at a checkpoint, which moves on as the run does.
#pragma once

#include "constraints/rollback/checkpoints/keeper.h"
#include "recorder/recorded_run.h"

namespace retread {

struct FlightSettings {
  Criu criu;
  // At least this much of the run is kept, unless its events take more room than `size`.
  std::optional<std::chrono::nanoseconds> time;
  std::optional<std::uint64_t> size;
};

class FlightRecorder final : public Trimmer {
 public:
  FlightRecorder(FlightSettings settings, Session& session, RecordingWriter& writer);

  void look() override;
  void note_end(pid_t child, int wait_status) override { keeper_.note_end(child, wait_status); }

 private:
  FlightSettings settings_;
  const Session& session_;
  const RecordingWriter& writer_;
  Janitor janitor_;
  CheckpointKeeper keeper_;
};

}  // namespace retread
