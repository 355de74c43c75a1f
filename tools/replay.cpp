#include "tools/replay.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>

#include <algorithm>
#include <filesystem>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/recording/module_identity.h"
#include "tools/launch.h"

namespace retread {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

std::array<pollfd, 2> poll_output_streams() {
  std::array<pollfd, 2> streams{{{STDOUT_FILENO, POLLOUT, 0}, {STDERR_FILENO, POLLOUT, 0}}};
  poll(streams.data(), streams.size(), 0);
  return streams;
}

// As in `retread replay DIR | less`.
bool reader_is_behind() {
  return std::ranges::any_of(poll_output_streams(), [](const pollfd& stream) { return stream.revents == 0; });
}

// As in `retread replay DIR | head`.
bool reader_has_gone() {
  return std::ranges::any_of(poll_output_streams(),
                             [](const pollfd& stream) { return (stream.revents & POLLERR) != 0; });
}

// Tells when a replay has made no progress for too long.
class StallWatch {
 public:
  StallWatch(const Session& session, std::chrono::seconds limit) : session_(session), limit_(limit) {}

  bool has_stalled() {
    const Clock::time_point now = Clock::now();
    // A long gap between two calls means that retread itself was suspended.
    stalled_for_ += std::min<Clock::duration>(now - std::exchange(last_call_, now), 1s);
    const std::uint64_t progress = session_.replay_progress;
    if (std::exchange(progress_, progress) != progress || reader_is_behind()) stalled_for_ = {};
    return std::chrono::floor<std::chrono::seconds>(stalled_for_) >= limit_;
  }

 private:
  using Clock = std::chrono::steady_clock;

  const Session& session_;
  std::chrono::seconds limit_;
  Clock::time_point last_call_ = Clock::now();
  Clock::duration stalled_for_{};
  std::uint64_t progress_ = 0;
};

// The whole run might have been one stretch without events, which dense probes make some 50 times longer.
// The constant part covers first scans of large libraries.
std::chrono::seconds default_stall_limit(const Recording& recording) {
  constexpr int slowdown = 200;
  const Manifest& manifest = recording.manifest();
  const auto last_write = std::chrono::file_clock::to_sys(fs::last_write_time(recording.events_path()));
  const auto length = manifest.seal && manifest.ending
                          ? std::chrono::ceil<std::chrono::milliseconds>(manifest.ending->duration)
                          : std::chrono::ceil<std::chrono::seconds>(last_write) - manifest.started;
  return 60s + std::chrono::ceil<std::chrono::seconds>(std::max(length, 0ms) * slowdown);
}

std::string usable_folder(const Manifest& manifest) {
  std::error_code ignored;
  const std::string& folder = manifest.working_folder;
  return fs::is_directory(folder, ignored) && access(folder.c_str(), X_OK) == 0 ? folder : "/";
}

UserError diverged(const Manifest& manifest, const std::string& how) {
  return UserError(
      "the replay diverged: " + how,
      manifest.serial
          ? ""
          : "if the program has a data race, record it with --serial, which replays races exactly");
}

void check_complete(const Manifest& manifest, const Session& session, const RunResult& result) {
  if (!result.runtime_started) throw UserError("the program ended before the runtime could start");
  const std::uint32_t finished = session.replays_finished;
  if (manifest.seal ? finished == manifest.seal->processes : finished != 0) return;
  const std::uint32_t expected = manifest.seal ? manifest.seal->processes : 1;
  throw diverged(manifest, fmt::format("{} of {} reached the last event; the first process: {}", finished,
                                       counted(expected, "recorded process", "recorded processes"),
                                       Ending::from_wait_status(result.wait_status).description()));
}

int run_and_check(const Recording& recording, SharedSession& session, const ReplaySettings& settings) {
  const Manifest& manifest = recording.manifest();
  session.set_events_path(recording.events_path());
  session->one_output_stream = manifest.one_output_stream;
  session->serial_recording = manifest.serial;
  session->serial |= manifest.serial;

  const File no_input = open_file("/dev/null", O_RDONLY);
  const std::chrono::seconds stall_limit = settings.stall_limit.value_or(default_stall_limit(recording));
  StallWatch watch(*session, stall_limit);
  LaunchSettings launching;
  launching.custody = Custody::all_processes;
  launching.process.input = no_input.get();
  launching.process.working_folder = usable_folder(manifest);
  launching.process.stack_limit = manifest.stack_limit;
  launching.process.core_dumps = false;
  launching.on_message = settings.on_message;
  launching.should_end = [&watch] { return watch.has_stalled(); };

  const RunResult result =
      launch({manifest.path, manifest.arguments, manifest.environment}, session, launching);

  if (!result.failures.empty()) throw UserError(result.failures.front());
  if (!result.divergences.empty()) throw diverged(manifest, result.divergences.front());
  if (!result.deadlocks.empty()) throw diverged(manifest, result.deadlocks.front());
  if (result.ended_on_request) {
    throw diverged(manifest,
                   fmt::format("no thread reached its next event within {} s", stall_limit.count()));
  }
  check_complete(manifest, *session, result);
  return manifest.ending ? manifest.ending->exit_status() : result.exit_status();
}

// Statuses 126 and 127 speak of a command that the user has typed, and here there is none.
UserError cannot_replay(const std::string& folder, const UserError& error) {
  return UserError(error.what(), error.way_out()).within("cannot replay " + folder);
}

}  // namespace

Recording open_for_replay(const std::string& folder) {
  try {
    Recording recording(folder);
    const Manifest& manifest = recording.manifest();
    if (recording.events().empty()) throw UserError("it holds no events");
    for (const RecordedModule& module : manifest.modules) check_unchanged(module);
    const std::string program = fs::path(manifest.working_folder) / manifest.path;
    checked_executable(program, program);
    return recording;
  } catch (const UserError& error) {
    throw cannot_replay(folder, error);
  }
}

int replay(const Recording& recording, SharedSession& session, const ReplaySettings& settings) {
  if (const std::string caveat = recording.caveat(); !caveat.empty())
    warn_once(recording.folder() + " " + caveat);
  try {
    return run_and_check(recording, session, settings);
  } catch (const UserError& error) {
    if (!session->discard_output && reader_has_gone()) throw Interrupted{SIGPIPE};
    throw cannot_replay(recording.folder(), error);
  }
}

int run_replay(Arguments arguments) {
  Options options(
      {.command = "replay",
       .usages = {"[--stall-limit SECONDS] DIR"},
       .description =
           "Runs a recorded program again, with the same stdout and stderr and no other effect outside.\n"
           "Exits with the recorded status, or with 125 if the replay differs from the recording.",
       .example = "retread replay crash-7"});
  std::optional<std::uint64_t> stall_limit;
  options.number("stall-limit", "SECONDS", stall_limit, {.least = 1, .most = UINT32_MAX},
                 "give up after this long without an event (default: 60 + 200 x the run)");
  const Recording recording = open_for_replay(options.parse_operand(arguments, "DIR"));
  SharedSession session(Activity::replay);
  ReplaySettings settings;
  if (stall_limit) settings.stall_limit = std::chrono::seconds(*stall_limit);
  return replay(recording, session, settings);
}

}  // namespace retread
