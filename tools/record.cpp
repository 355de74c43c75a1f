#include "tools/record.h"

#include <fmt/core.h>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/recording/recording_writer.h"
#include "tools/launch.h"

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

namespace {

Ending describe_end(const RunResult& result, const Session& session) {
  Ending ending = Ending::from_wait_status(result.wait_status);
  ending.duration = result.duration;
  ending.recording_stopped = session.recording_stopped;
  return ending;
}

int record(const std::string& folder, const Program& program, bool serial) {
  SharedSession session(Activity::record);
  session->serial = serial;
  LaunchSettings settings;
  RecordingWriter writer(folder, describe_start(program, serial, settings.process));
  session.set_events_path(writer.events_path());
  settings.on_message = [&writer](const Message& message) { writer.note(message); };
  settings.on_idle = [&writer] { writer.save(); };

  const RunResult result = launch(program, session, settings);

  if (!result.runtime_started) return result.exit_status();
  try {
    writer.finish(describe_end(result, *session),
                  result.outlived ? std::nullopt : std::optional(session->processes_numbered.load()));
  } catch (const UserError& error) {
    warn_once(fmt::format("{} stays unsealed: {}", folder, error.what()));
  }
  if (result.outlived) {
    warn_once(
        fmt::format("{} stays unsealed, because processes that the program started are still running; "
                    "to record a service whole, keep it in the foreground",
                    folder));
  }
  return result.exit_status();
}

}  // namespace

int run_record(Arguments arguments) {
  Options options({.command = "record",
                   .usages = {"-o DIR [--serial] -- CMD [ARG...]"},
                   .description =
                       "Runs CMD and records it, with every process that it starts, for 'retread replay'.\n"
                       "Exits with CMD's status, or 128+N if signal N killed it.",
                   .example = "retread record -o crash-7 -- ./server --threads 4"});
  std::string folder;
  bool serial = false;
  options.text("output,o", "DIR", folder, "where the recording goes: a new or empty folder");
  options.flag("serial", serial, "run one thread at a time: slower, but data races replay exactly");
  const std::vector<std::string> command = options.parse_command(arguments);
  if (folder.empty()) options.reject("-o DIR is missing");
  return record(folder, find_program(command), serial);
}

}  // namespace retread
