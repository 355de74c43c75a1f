#include "constraints/rollback/rollback.h"

#include <fmt/core.h>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/recording/checkpoint_files.h"

namespace retread {

Rollback::Rollback(const Program& program, SharedSession& session, RollbackSettings settings)
    : program_(program), ward_(program, session, std::move(settings)) {}

RunResult Rollback::launch(LaunchSettings launching) {
  launching.process.dies_with_retread = false;
  launching.on_message = [this, listener = launching.on_message](const Message& message) {
    ward_.writer.note(message);
    if (listener) listener(message);
    note(message);
  };
  launching.on_idle = [this, listener = launching.on_idle] {
    // Each must have its turn, whichever throws.
    for (const std::function<void()>& step : {std::function<void()>([this] { look(); }), listener}) {
      try {
        if (step) step();
      } catch (const UserError& error) {
        warn_once(error.what());
      }
    }
  };
  launching.on_child_end = [this, listener = launching.on_child_end](pid_t child, int status) {
    for (Patient& patient : patients_) patient.keeper().note_end(child, status);
    if (listener) listener(child, status);
  };
  launching.on_end = [this, listener = launching.on_end] {
    patients_.clear();
    if (listener) listener();
  };
  RunResult result = retread::launch(program_, ward_.store.session, launching);
  recorder_part(*ward_.store.session).recording_stopped = true;
  ward_.store.session->abandoned = true;
  return result;
}

void Rollback::note(const Message& message) {
  const std::optional<Question> question = carried_by<Question>(message, MessageKind::question);
  if (!question) return;
  admit_and_discharge();
  const auto asker = std::ranges::find(patients_, message.process, &Patient::id);
  asker == patients_.end() ? ward_.store.session->answer(*question) : asker->consider(*question);
}

void Rollback::admit_and_discharge() {
  patients_.remove_if([](const Patient& patient) { return patient.has_ended(); });
  for (Berth& berth : ward_.store.berths) {
    if (berth.process > 0 && std::ranges::count(patients_, berth.process.load(), &Patient::id) == 0)
      patients_.emplace_back(ward_, berth);
  }
  ward_.process_count = patients_.size();
}

void Rollback::look() {
  if (recorder_part(*ward_.store.session).recording_stopped && !std::exchange(is_log_full_, true))
    ward_.settings.on_log_full();
  admit_and_discharge();
  for (Patient& patient : patients_) patient.look();
  trim_log();
  look_for_obstacle();
  ward_.writer.save();
}

// The start of the run stays as long as there is room, because its recording needs no CRIU.
void Rollback::trim_log() {
  RecorderPart& log = recorder_part(*ward_.store.session);
  const std::uint64_t limit = ward_.settings.log_limit;
  const std::uint64_t size = log.events_file_size;
  if (!ward_.store.criu || size - ward_.log_start < limit / 2 || log.recording_stopped) return;
  // A process that has been idle for so long loses its checkpoints, and takes one with its next call.
  std::uint64_t start = size;
  for (Patient& patient : patients_) {
    for (const Checkpoint& checkpoint : patient.keeper().all()) {
      if (size - checkpoint.position.offset < limit / 4) start = std::min(start, checkpoint.position.offset);
    }
  }
  if (start == size) return;
  for (Patient& patient : patients_)
    patient.keeper().remove_if([start](const Checkpoint& one) { return one.position.offset < start; });
  discard_events_before(log.events_path.data(), ward_.log_start = start);
  log.events_size_limit = start + limit;
}

void Rollback::look_for_obstacle() {
  std::string obstacle = is_log_full_ ? std::string(log_is_full) : "";
  for (const Patient& patient : patients_) {
    if (!obstacle.empty()) break;
    obstacle = patient.obstacle();
    if (!obstacle.empty() && patients_.size() > 1)
      obstacle = fmt::format("in process {}, {}", patient.id(), obstacle);
  }
  if (!obstacle.empty() && obstacle_.empty() && ward_.settings.time_limit.count() != 0)
    say("warning: rollback is not possible now: " + obstacle);
  obstacle_ = obstacle;
}

void Rollback::drill() {
  admit_and_discharge();
  std::string problem = "no process has a checkpoint";
  for (bool is_first = true; Patient & patient : patients_) {
    if (patient.keeper().all().empty() && patient.obstacle().empty()) continue;
    const std::string own = patient.recover({RollbackCause::request}, 0);
    if (std::exchange(is_first, false) || problem.empty()) problem = own;
  }
  if (!problem.empty()) throw UserError("cannot roll back: " + problem);
}

void Rollback::request_checkpoints() {
  admit_and_discharge();
  for (Patient& patient : patients_) patient.keeper().request(true);
}

bool Rollback::awaits_all_snapshots() const {
  return std::ranges::all_of(patients_, [](const Patient& one) { return one.keeper().awaits_snapshot(); });
}

bool Rollback::awaits_any_snapshot() const {
  return std::ranges::any_of(patients_, [](const Patient& one) { return one.keeper().awaits_snapshot(); });
}

bool Rollback::is_storing() const {
  return std::ranges::any_of(patients_, [](const Patient& one) {
    return one.keeper().is_storing() && !one.keeper().awaits_snapshot();
  });
}

std::chrono::nanoseconds Rollback::paused() const {
  std::int64_t sum = 0;
  for (const Berth& berth : ward_.store.berths) sum += berth.paused;
  return std::chrono::nanoseconds(sum);
}

void Rollback::forget_failures() {
  for (Patient& patient : patients_) patient.forget_failures();
}

void Rollback::end_waiting_for_guards() const {
  for (const Patient& patient : patients_) patient.berth().awaits_guard = false;
}

}  // namespace retread
