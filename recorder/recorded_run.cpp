#include "recorder/recorded_run.h"

#include <fmt/core.h>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/failure_watch.h"
#include "recorder/in_process/recorder_part.h"
#include "recorder/recording/module_identity.h"
#include "recorder/recording/recording_writer.h"

namespace retread {

Manifest describe_start(const Program& program, bool serial, const ProcessSettings& process) {
  rlimit stack{};
  getrlimit(RLIMIT_STACK, &stack);
  std::error_code deleted;
  Manifest manifest;
  manifest.path = program.path;
  manifest.arguments = program.arguments;
  manifest.environment = program.environment;
  manifest.working_folder = std::filesystem::current_path(deleted);
  manifest.stack_limit = stack.rlim_cur;
  manifest.serial = serial;
  manifest.one_output_stream = process.has_one_output_stream();
  manifest.started = std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
  return manifest;
}

Program program_of(const Manifest& manifest) {
  return {std::filesystem::path(manifest.working_folder) / manifest.path, manifest.arguments,
          manifest.environment};
}

namespace {

std::vector<NamedSites> by_module(const std::vector<Site>& sites) {
  std::vector<NamedSites> modules;
  for (const Site& site : sites) {
    const std::string build_id = build_id_text(site.module);
    if (modules.empty() || modules.back().build_id != build_id) modules.push_back({build_id, {}});
    modules.back().offsets.push_back(site.offset);
  }
  return modules;
}

Ending describe_end(const RunResult& result, const Session& session) {
  Ending ending = Ending::from_wait_status(result.wait_status);
  ending.duration = result.duration;
  ending.recording_stopped = recorder_part(session).recording_stopped;
  return ending;
}

// The manifest is written again at the end, and a failure is reported then.
void save_if_there_is_room(RecordingWriter& writer) {
  try {
    writer.save();
  } catch (const UserError&) {
    return;
  }
}

// What is left for the events once the manifest and a few backtraces have their share.
std::uint64_t events_limit(std::uint64_t limit, const Manifest& manifest) {
  constexpr std::uint64_t room_to_grow = 32U << 10U;
  const std::uint64_t others = to_json(manifest).size() + room_to_grow;
  if (limit >= 2 * others) return limit - others;
  throw UserError(fmt::format("--max-size {} leaves no room for events", limit),
                  fmt::format("allow at least {}K", 2 * others / 1024 + 1));
}

}  // namespace

void seal_recording(RecordingWriter& writer, const RunResult& result, const Session& session) {
  try {
    writer.note_sharing(session);
    writer.finish(
        describe_end(result, session),
        result.outlived ? std::nullopt : std::optional(recorder_part(session).processes_numbered.load()));
  } catch (const UserError& error) {
    warn_once(fmt::format("{} stays unsealed: {}", writer.folder(), error.what()));
  }
  if (result.outlived) {
    warn_once(
        fmt::format("{} stays unsealed, because processes that the program started are still running; "
                    "to record a service whole, keep it in the foreground or use --wait",
                    writer.folder()));
  }
}

RunResult record_run(const std::string& folder, const Program& program, const RecordSettings& settings) {
  SharedSession session(Activity::record);
  session->serial = settings.serial;
  session.set_named_sites(settings.named_sites);
  Manifest manifest = describe_start(program, settings.serial, settings.process);
  manifest.named_sites = by_module(settings.named_sites);
  if (settings.size_limit != 0)
    recorder_part(*session).events_size_limit = events_limit(settings.size_limit, manifest);
  RecordingWriter writer(folder, manifest);
  if (settings.size_limit != 0 || settings.make_trimmer)
    writer.keep_files(RecordingWriter::Keeping::in_cache);
  if (settings.keep_files) writer.keep_files(RecordingWriter::Keeping::copies);
  store_path(recorder_part(*session).events_path, writer.events_path());
  recorder_part(*session).orders_processes = !settings.make_trimmer;
  // A checkpoint cannot wait for a thread that waits for its turn.
  recorder_part(*session).turns = settings.make_trimmer ? TakingTurns::never : settings.turns;
  const ReservedRoom room(folder);
  FailureWatch watch(folder, *session, room);
  const std::unique_ptr<Trimmer> trimmer =
      settings.make_trimmer ? settings.make_trimmer(session, writer) : nullptr;

  const auto start = std::chrono::steady_clock::now();
  LaunchSettings launching;
  launching.process = settings.process;
  launching.waits_for_all = settings.waits_for_all;
  launching.on_message = [&](const Message& message) {
    watch.note(message);
    writer.note(message);
  };
  launching.on_idle = [&] {
    watch.look();
    writer.note_sharing(*session);
    save_if_there_is_room(writer);
    if (trimmer) trimmer->look();
  };
  if (trimmer)
    launching.on_child_end = [&trimmer](pid_t child, int status) { trimmer->note_end(child, status); };
  launching.should_end = [&] {
    if (settings.only_failure && watch.saw_deadlock()) return true;
    if (!settings.time_limit || std::chrono::steady_clock::now() - start < *settings.time_limit) return false;
    const std::string cause = fmt::format("still running after {} s", settings.time_limit->count());
    watch.record_hang(cause);
    say(fmt::format("the program is {}, so it is killed", cause));
    return true;
  };

  RunResult result = launch(program, session, launching);

  if (!WIFSIGNALED(result.wait_status)) watch.forget_standstills();
  if (result.runtime_started && !(settings.only_failure && result.exit_status() == 0))
    room.lend([&] { seal_recording(writer, result, *session); });
  return result;
}

}  // namespace retread
