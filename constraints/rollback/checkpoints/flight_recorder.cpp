#include "constraints/rollback/checkpoints/flight_recorder.h"

#include "common/messages.h"
#include "constraints/rollback/checkpoints/stored_tool.h"
#include "recorder/in_process/recorder_part.h"

namespace retread {

FlightRecorder::FlightRecorder(FlightSettings settings, SharedSession& session, RecordingWriter& writer)
    : settings_(std::move(settings)),
      writer_(writer),
      store_(session, settings_.criu, writer.folder()),
      keeper_(store_, store_.berths.front()) {
  store_.janitor->keeps_recording = true;
  store_.on_outcome = [](const std::string& problem) {
    if (!problem.empty()) warn_once(problem + "; the recording grows until one is taken");
  };
}

FlightRecorder::~FlightRecorder() {
  const std::optional<RecordedCheckpoint>& base = writer_.manifest().checkpoint;
  keeper_.remove_if([&base](const Checkpoint& one) { return base && one.number == base->number; }, true);
}

void FlightRecorder::note_end(pid_t child, int wait_status) {
  child == store_.berths.front().process ? keeper_.end_processes() : keeper_.note_end(child, wait_status);
}

void FlightRecorder::ask_if_due() {
  const RecorderPart& log = recorder_part(*store_.session);
  const bool is_due = (settings_.time && store_.run_time() - asked_ >= *settings_.time / 2) ||
                      (settings_.size && log.events_file_size - size_when_asked_ >= *settings_.size / 3);
  if (!is_due || keeper_.is_storing() || log.recording_stopped) return;
  asked_ = store_.run_time();
  size_when_asked_ = log.events_file_size;
  keeper_.request(true);
}

void FlightRecorder::look() {
  keeper_.look();
  keeper_.remove_if(
      [this](const Checkpoint& one) { return !one.is_stored() && !keeper_.is_being_stored(one); });
  ask_if_due();
  const std::optional<RecordedCheckpoint> present = writer_.manifest().checkpoint;
  std::optional<RecordedCheckpoint> base = present;
  for (const Checkpoint& checkpoint : keeper_.all()) {
    const bool is_old_enough = settings_.time && store_.run_time() - checkpoint.time >= *settings_.time;
    const bool is_too_large = settings_.size && recorder_part(*store_.session).events_file_size -
                                                        (base ? base->position.offset : 0) >
                                                    *settings_.size;
    if (checkpoint.is_stored() && (is_old_enough || is_too_large)) base = checkpoint;
  }
  if (!base || base == present) return;
  if (!present) store_tool(writer_.folder());
  writer_.begin_at(*base);
  keeper_.remove_if([&base](const Checkpoint& one) { return one.number < base->number; });
}

}  // namespace retread
