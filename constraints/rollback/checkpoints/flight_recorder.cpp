#include "constraints/rollback/checkpoints/flight_recorder.h"

#include "common/messages.h"
#include "recorder/in_process/recorder_part.h"

namespace retread {
namespace {

CheckpointKeeper::Settings pace_for(const FlightSettings& settings) {
  CheckpointKeeper::Settings pace;
  if (settings.time) pace.interval = *settings.time / 2;
  if (settings.size) pace.log_growth = *settings.size / 3;
  pace.on_outcome = [](const std::string& problem) {
    if (!problem.empty()) warn_once(problem + "; the recording grows until one is taken");
  };
  return pace;
}

}  // namespace

FlightRecorder::FlightRecorder(FlightSettings settings, Session& session, RecordingWriter& writer)
    : settings_(std::move(settings)),
      session_(session),
      writer_(writer),
      janitor_(session, writer.folder()),
      keeper_(settings_.criu, session, writer, janitor_, pace_for(settings_)) {
  janitor_->keeps_recording = true;
}

void FlightRecorder::look() {
  keeper_.look();
  const std::optional<RecordedCheckpoint>& present = writer_.manifest().checkpoint;
  std::optional<RecordedCheckpoint> base = present;
  for (const RecordedCheckpoint& checkpoint : keeper_.all()) {
    const bool is_old_enough = settings_.time && keeper_.run_time() - checkpoint.time >= *settings_.time;
    const bool is_too_large =
        settings_.size &&
        recorder_part(session_).events_file_size - (base ? base->position.offset : 0) > *settings_.size;
    if (is_old_enough || is_too_large) base = checkpoint;
  }
  if (base && base != present) keeper_.begin_recording_at(*base);
}

}  // namespace retread
