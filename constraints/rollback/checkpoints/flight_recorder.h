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
  FlightRecorder(FlightSettings settings, SharedSession& session, RecordingWriter& writer);
  FlightRecorder(const FlightRecorder&) = delete;
  FlightRecorder& operator=(const FlightRecorder&) = delete;
  ~FlightRecorder() override;

  void look() override;
  void note_end(pid_t child, int wait_status) override;

 private:
  void ask_if_due();

  FlightSettings settings_;
  RecordingWriter& writer_;
  CheckpointStore store_;
  CheckpointKeeper keeper_;
  std::chrono::nanoseconds asked_{};
  std::uint64_t size_when_asked_ = 0;
};

}  // namespace retread
