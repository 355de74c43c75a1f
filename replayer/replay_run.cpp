#include "replayer/replay_run.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>

#include <algorithm>
#include <filesystem>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/in_process/log_reader.h"
#include "recorder/recording/module_identity.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/start_guide.h"
#include "supervisor/launch/launch.h"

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
    const std::uint64_t progress = replay_part(session_).replay_progress;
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
  return 60s + std::chrono::ceil<std::chrono::seconds>(length_of(recording) * slowdown);
}

std::string usable_folder(const Manifest& manifest) {
  std::error_code ignored;
  const std::string& folder = manifest.working_folder;
  return fs::is_directory(folder, ignored) && access(folder.c_str(), X_OK) == 0 ? folder : "/";
}

std::vector<Site> named_sites_of(const Manifest& manifest) {
  std::vector<Site> sites;
  for (const auto& [build_id, offsets] : manifest.named_sites) {
    const std::optional<BuildId> module = parse_build_id(build_id);
    if (!module) throw UserError(fmt::format("'{}' is not a build id", build_id));
    for (const std::uint64_t offset : offsets) sites.push_back({*module, offset});
  }
  return sites;
}

void check_complete(const Manifest& manifest, const Session& session, const RunResult& result) {
  if (!result.runtime_started) throw UserError("the program ended before the runtime could start");
  if (manifest.checkpoint && manifest.checkpoint->is_alone && replay_part(session).replays_finished != 0)
    return;
  const std::uint32_t earlier = manifest.checkpoint ? manifest.checkpoint->position.earlier_processes : 0;
  const std::uint32_t finished = replay_part(session).replays_finished + (manifest.seal ? earlier : 0);
  if (manifest.seal ? finished == manifest.seal->processes : finished != 0) return;
  const std::uint32_t expected = manifest.seal ? manifest.seal->processes : 1;
  throw Diverged(fmt::format("{} of {} reached the last event; the first process: {}", finished,
                             counted(expected, "recorded process", "recorded processes"),
                             Ending::from_wait_status(result.wait_status).description()));
}

// In seconds from the start of the run.
std::optional<double> time_until(const Recording& recording, std::uint64_t cycles) {
  const Manifest& manifest = recording.manifest();
  const std::vector<Chunk> index = index_chunks(recording.events(), MappedFile::release);
  LoggedEvent start;
  if (manifest.cycles_per_second == 0 || !LogReader(chunks_of(index, 0, ThreadId::main)).next(start) ||
      start.kind != EventKind::start || cycles < start.time)
    return std::nullopt;
  return static_cast<double>(cycles - start.time) / static_cast<double>(manifest.cycles_per_second);
}

void throw_what_went_wrong(const RunResult& result, const Manifest& manifest, const Session& session) {
  if (!result.failures.empty()) {
    const std::uint64_t events = replay_part(session).replay_progress;
    throw UserError(result.failures.front() +
                    (events == 0 ? "" : fmt::format(" (after {})", counted(events, "event"))));
  }
  if (!result.divergences.empty()) {
    const bool has_lost_stores = manifest.shares_memory && replay_part(session).log_ran_out;
    throw Diverged(
        result.divergences.front() + (has_lost_stores ? "; a process that shared memory was killed between "
                                                        "two events, and its last stores are not replayed"
                                                      : ""),
        replay_part(session).diverged_in_written_data ? Diverged::Kind::written_data : Diverged::Kind::other);
  }
  if (!result.deadlocks.empty()) throw Diverged(result.deadlocks.front());
}

}  // namespace

std::chrono::milliseconds length_of(const Recording& recording) {
  const Manifest& manifest = recording.manifest();
  const std::chrono::nanoseconds dropped = manifest.checkpoint ? manifest.checkpoint->time : 0ns;
  if (manifest.seal && manifest.ending)
    return std::chrono::ceil<std::chrono::milliseconds>(manifest.ending->duration - dropped);
  const auto last_write = std::chrono::file_clock::to_sys(fs::last_write_time(recording.events_path()));
  return std::max<std::chrono::milliseconds>(
      std::chrono::ceil<std::chrono::seconds>(last_write - dropped) - manifest.started, 0ms);
}

int replay_once(const Recording& recording, const Schedule& schedule, SharedSession& session,
                const ReplaySettings& settings) {
  const Manifest& manifest = recording.manifest();
  store_path(recorder_part(*session).events_path, recording.events_path());
  session->one_output_stream = manifest.one_output_stream;
  session->origin.is_serial = manifest.serial;
  session->serial |= manifest.serial || schedule.counts_steps;
  session.set_named_sites(named_sites_of(manifest));
  session->origin.is_version_3 = manifest.format_version <= 3;
  session->origin.under_rr = std::getenv("RUNNING_UNDER_RR") != nullptr;
  replay_part(*session).data_check = schedule.data_check;
  replay_part(*session).steady_differences =
      session.append(std::as_bytes(std::span(schedule.steady_differences)));
  replay_part(*session).segment_policy = schedule.policy;
  replay_part(*session).placements = session.append(std::as_bytes(std::span(schedule.placements)));

  // A debugger's snapshots need memory of their own.
  const File lockstep = memory_file("retread-lockstep");
  if (replays_in_lockstep(manifest) && session->ticking == Ticking::none) {
    std::array<char, 64>& path = replay_part(*session).lockstep_path;
    fmt::format_to_n(path.data(), path.size() - 1, "/proc/{}/fd/{}", session.link().supervisor,
                     lockstep.get());
  }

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
  Progress progress;
  launching.on_idle = settings.on_idle;
  if (replay_part(*session).discard_output && !settings.on_idle) {
    launching.on_idle = [&] {
      progress.update(fmt::format("replayed {}", counted(replay_part(*session).replay_progress, "event")));
    };
  }
  launching.should_end = [&watch] { return watch.has_stalled(); };

  Program program{manifest.path, manifest.arguments, manifest.environment};
  if (manifest.checkpoint)
    launching.start = [&] { return start_at_checkpoint(recording, session, launching.process); };
  std::optional<PackedStart> packed;
  if (recording.holds_files()) {
    packed.emplace(recording, *session);
    store_path(replay_part(*session).packed_folder, recording.files_folder());
    program.path = packed->alias_for(manifest.path, 0);
    launching.process.working_folder = packed->working_folder();
  }
  const StartGuide guide(packed ? &*packed : nullptr, *session);
  const auto guide_starts = [&] {
    launching.process.tracer = [&guide](pid_t first) { guide.guide_first(first); };
    launching.on_message = [&](const Message& message) {
      if (const auto question = carried_by<Question>(message, MessageKind::question))
        guide.guide_next(*question);
      if (settings.on_message) settings.on_message(message);
    };
  };
  if (packed || session->origin.under_rr) guide_starts();

  RunResult result = launch(program, session, launching);
  if (replay_part(*session).start_shift != StartShift()) {
    guide_starts();
    result = launch(program, session, launching);
  }

  if (!replay_part(*session).discard_output && reader_has_gone() &&
      replay_part(*session).replays_finished == 0)
    throw Interrupted{SIGPIPE};
  throw_what_went_wrong(result, manifest, *session);
  if (result.ended_on_request) {
    throw Diverged(fmt::format("no thread reached its next event within {} s", stall_limit.count()),
                   Diverged::Kind::stalled);
  }
  check_complete(manifest, *session, result);
  return manifest.ending ? manifest.ending->exit_status() : result.exit_status();
}

bool replay_as_far_as_it_goes(const Recording& recording, const Schedule& schedule, SharedSession& session,
                              const ReplaySettings& settings) {
  try {
    replay_once(recording, schedule, session, settings);
    return true;
  } catch (const Diverged&) {
    return false;
  }
}

void require_whole_run(const Recording& recording, const Session& session) {
  const Manifest& manifest = recording.manifest();
  // Only the manifest can say that a process without a last word was killed.
  const bool partial =
      replay_part(session).log_was_stopped ||
      (manifest.ending ? manifest.ending->recording_stopped : replay_part(session).log_ran_out.load());
  if (!partial) return;
  std::string text = fmt::format("the replay is partial: it ends with the recording, after {}",
                                 counted(replay_part(session).replayed_events, "event"));
  if (const auto time = time_until(recording, replay_part(session).replayed_until))
    text += fmt::format(" and {:.3f} s", *time);
  if (manifest.ending) {
    text += fmt::format("; the run went on, and after {:.3f} s: {}",
                        std::chrono::duration<double>(manifest.ending->duration).count(),
                        manifest.ending->description());
  }
  const auto cause = std::ranges::find_if(manifest.warnings, [](const std::string& warning) {
    return warning.starts_with(recording_stop_notice);
  });
  if (cause != manifest.warnings.end())
    text += "; the recording stopped because " + printable(cause->substr(recording_stop_notice.size()));
  throw UserError(text);
}

}  // namespace retread
