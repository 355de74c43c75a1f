#include "tools/constraints/reruns.h"

#include <fcntl.h>

#include <filesystem>

#include "tools/constraints/lesson.h"
#include "tools/constraints/protection.h"
#include "tools/replay_run.h"

namespace retread {

Program program_of(const Manifest& manifest) {
  return {std::filesystem::path(manifest.working_folder) / manifest.path, manifest.arguments,
          manifest.environment};
}

Reruns::Reruns(const Recording& recording, RerunSettings settings)
    : recording_(recording), settings_(std::move(settings)) {}

std::chrono::milliseconds Reruns::time_limit(int slowdown) const {
  using namespace std::chrono_literals;
  if (settings_.time_limit) return *settings_.time_limit;
  // A run that failed early says little about how long one takes that passes.
  return longest_pass_ ? 3s + 5 * slowdown * *longest_pass_ : 10s + 3 * slowdown * length_of(recording_);
}

RunResult Reruns::run(SharedSession& session, std::function<void(const Message&)> on_message, int slowdown) {
  const File input = input_.open();
  const File no_output = open_file("/dev/null", O_WRONLY);
  const std::string& folder = recording_.manifest().working_folder;
  LaunchSettings launching;
  launching.custody = Custody::first_process;
  launching.process.input = input.get();
  launching.process.output = launching.process.errors = no_output.get();
  launching.process.core_dumps = false;
  if (std::error_code absent; std::filesystem::is_directory(folder, absent))
    launching.process.working_folder = folder;
  launching.time_limit = time_limit(slowdown);
  launching.on_message = std::move(on_message);
  RunResult result = launch_server(program_of(recording_.manifest()), session, launching, settings_.server);
  if (!result.failures.empty()) throw UserError(result.failures.front());
  return result;
}

Reruns::Result Reruns::under(const Constraints& constraints, const PlanSettings& settings) {
  SharedSession session(Activity::run);
  const Protection protection(session, constraints, settings);
  Result result;
  const auto note = [&result](const Message& message) {
    const std::optional<Violation> violation = carried_by<Violation>(message);
    if (!violation || violation->count == 0) return;
    (violation->outcome == Outcome::stalled ? result.stalls : result.unresolved) += violation->count;
    const std::chrono::nanoseconds stall(violation->nanoseconds /
                                         static_cast<std::int64_t>(violation->count));
    result.longest_stall = std::max(result.longest_stall, stall);
  };
  const RunResult ended = run(session, note, 1);
  result.passed = ended.wait_status == 0 && !ended.timed_out;
  if (result.passed && !settings.provocation) {
    longest_pass_ = std::max(longest_pass_.value_or(std::chrono::milliseconds()),
                             std::chrono::ceil<std::chrono::milliseconds>(ended.duration));
  }
  return result;
}

TracedRun Reruns::traced(const Inquiry& inquiry, const std::string& file, const Constraints& known) {
  constexpr int slowdown_of_learning = 10;
  SharedSession session(Activity::record);
  Lesson lesson(session, file, known, inquiry);
  session->schedule.skip_idle_time = session->schedule.end_on_deadlock = true;
  run(
      session, [&lesson](const Message& message) { lesson.note(message); }, slowdown_of_learning);
  RunTrace trace = lesson.trace();
  if (trace.size() == 0) return {};
  return {std::move(trace), lesson.finish(program_of(recording_.manifest()))};
}

}  // namespace retread
