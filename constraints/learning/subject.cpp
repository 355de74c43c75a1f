#include "constraints/learning/subject.h"

#include <fcntl.h>

#include <filesystem>

#include "common/messages.h"
#include "recorder/in_process/recorder_part.h"
#include "recorder/recorded_run.h"
#include "replayer/replay_run.h"

namespace retread {

using namespace std::chrono_literals;

// A run that has failed early says little about how long one takes that passes, and the learner is slow.
Subject::Subject(Program program, SubjectSettings settings, const Recording* origin)
    : program_(std::move(program)),
      settings_(std::move(settings)),
      input_(origin),
      first_time_limit_(origin == nullptr ? 10min : 10s + 30 * length_of(*origin)) {
  if (std::error_code absent;
      origin != nullptr && std::filesystem::is_directory(origin->manifest().working_folder, absent))
    working_folder_ = origin->manifest().working_folder;
}

ScheduleSettings Subject::schedule(std::uint64_t number, std::uint32_t interval) const {
  return {.seed = settings_.seed * 0x9e37'79b9'7f4a'7c15 + number,
          .sync_switch_interval = interval,
          .skip_idle_time = true,
          .end_on_deadlock = true};
}

std::chrono::milliseconds Subject::time_limit(const Setup& setup) const {
  if (settings_.time_limit) return *settings_.time_limit;
  if (!longest_pass_) return first_time_limit_;
  return setup.course != nullptr ? 10s + 10 * *longest_pass_ : 5s + 5 * *longest_pass_;
}

Subject::Result Subject::run(Setup setup) {
  Result result;
  explorer::Run& recording = result.recording;
  SharedSession session(setup.schedule ? Activity::record : Activity::run);
  if (setup.schedule) {
    session->serial = session->keeps_backtraces = true;
    session->checks_lifetimes = !settings_.ignores_lifetimes;
    recorder_part(*session).schedule = *setup.schedule;
    store_path(recorder_part(*session).events_path, explorer::path_of(recording.events));
    recording.manifest = describe_start(program_, true, {});
    recording.manifest.one_output_stream = false;
    if (!working_folder_.empty()) recording.manifest.working_folder = working_folder_;
  }
  // A trial's pauses must not make a stall run out.
  Protection protection(
      session, std::move(setup.guards),
      {.stall_limit = 1s, .trial_seed = setup.trial_seed, .other_probes = std::move(setup.other_probes)});
  std::optional<Lesson> lesson;
  session->relay.is_wanted = true;
  if (setup.course != nullptr) lesson.emplace(*setup.course, session, setup.briefing);

  const File input = input_.open();
  const File no_output = open_file("/dev/null", O_WRONLY);
  LaunchSettings launching;
  launching.custody = Custody::first_process;
  launching.process.input = input.get();
  launching.process.output = launching.process.errors = no_output.get();
  launching.process.core_dumps = false;
  launching.process.working_folder = working_folder_;
  launching.time_limit = time_limit(setup);
  launching.on_message = [&](const Message& message) {
    if (message.kind != MessageKind::observer) recording.note(message, *session);
    if (!protection.hear(message) && lesson) lesson->note(message);
  };
  const auto [ended, client_failure] = launch_server(program_, session, launching, settings_.server);
  if (!ended.failures.empty()) throw UserError(ended.failures.front());

  recording.ending = Ending::from_wait_status(ended.wait_status);
  recording.ending.duration = ended.duration;
  recording.processes = recorder_part(*session).processes_numbered;
  result.timed_out = ended.timed_out;
  result.failure = !ended.deadlocks.empty() ? "deadlocked"
                   : ended.timed_out        ? "ran out of time"
                   : client_failure         ? *client_failure
                   : ended.wait_status == 0 ? recording.misuse
                                            : recording.ending.description();
  result.intrusions = protection.intrusions();
  for (const Violation& violation : protection.harvest())
    result.longest_stall =
        std::max(result.longest_stall, std::chrono::nanoseconds(violation.nanoseconds / violation.count));
  if (const auto length = std::chrono::ceil<std::chrono::milliseconds>(ended.duration);
      result.passed() && setup.schedule) {
    longest_pass_ = std::max(longest_pass_.value_or(length), length);
    shortest_pass_ = std::min(shortest_pass_.value_or(length), length);
  }
  if (lesson) learn(*setup.course, *lesson, result);
  return result;
}

void Subject::learn(Course& course, Lesson& lesson, Result& result) const {
  if (result.passed() || lesson.has_report()) {
    result.gain = lesson.finish(program_, result.passed());
    return;
  }
  // A deadlocked process is killed before it can report, but its replay does.
  try {
    if (!result.timed_out) course.study(explorer::StoredRun(result.recording).recording(), false);
  } catch (const UserError& error) {
    warn_once(fmt::format("a failed run does not replay: {}", error.what()));
  }
}

}  // namespace retread
