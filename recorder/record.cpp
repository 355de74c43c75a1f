#include "recorder/record.h"

#include <fmt/core.h>

#include <filesystem>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/recording/pack.h"
#include "recorder/repeatable_input.h"

namespace retread {
namespace {

RunResult record_until_failure(const std::string& folder, const Program& program, RecordSettings settings,
                               std::uint64_t most_runs) {
  const RepeatableInput input;
  for (std::uint64_t run = 1;; ++run) {
    const File fresh_input = input.open();
    if (isatty(STDIN_FILENO) == 0) settings.process.input = fresh_input.get();
    RunResult result = record_run(folder, program, settings);
    if (result.exit_status() != 0) {
      say(fmt::format("run {} failed ({}), and is kept", run,
                      Ending::from_wait_status(result.wait_status).description()));
    } else if (run < most_runs && !result.asked_to_end) {
      continue;
    } else {
      say(fmt::format("{} passed, so nothing is kept", counted(run, "run")));
    }
    return result;
  }
}

// The program has run, so its status must come through, and its recording must not be lost.
void pack_or_keep(const std::string& folder, const std::string& path) {
  if (std::error_code absent; !std::filesystem::exists(folder, absent)) return;
  try {
    write_pack(Recording(folder), path);
    std::filesystem::remove_all(folder);
  } catch (const UserError& error) {
    warn_once(fmt::format("{}; the recording stays in {}", error.what(), folder));
  }
}

}  // namespace

int record(const std::string& output, const Program& program, const RecordSettings& settings,
           std::uint64_t most_runs) {
  if (settings.keep_files) require_room_for_pack(output);
  const std::string folder = settings.keep_files ? output + ".unpacked" : output;

  const RunResult result = settings.only_failure ? record_until_failure(folder, program, settings, most_runs)
                                                 : record_run(folder, program, settings);
  if (settings.keep_files && result.outlived) {
    warn_once(fmt::format("the recording stays in {}; 'retread pack' packs it later", folder));
  } else if (settings.keep_files) {
    pack_or_keep(folder, output);
  }
  return result.exit_status();
}

}  // namespace retread
