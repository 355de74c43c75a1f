#include "tools/replay.h"

#include <filesystem>

#include "common/messages.h"
#include "recorder/recording/module_identity.h"
#include "tools/launch/program.h"
#include "tools/race_trials.h"

namespace retread {
namespace {

namespace fs = std::filesystem;

// Statuses 126 and 127 speak of a command that the user has typed, and here there is none.
UserError cannot_replay(const std::string& folder, const UserError& error) {
  return UserError(error.what(), error.way_out()).within("cannot replay " + folder);
}

UserError diverged(const Recording& recording, const std::string& how, const std::string& races = {}) {
  const char* way_out =
      "if the program has a data race, record it with --serial, which replays races exactly";
  return UserError("the replay diverged: " + how + races, recording.manifest().serial ? "" : way_out);
}

int replay_searching(const Recording& recording, const std::function<int(const Schedule&)>& attempt,
                     const SearchSettings& settings) {
  std::string divergence;
  try {
    return attempt(load_schedule(recording.folder()));
  } catch (const Diverged& first) {
    divergence = first.what();
  }
  if (!may_hold_races(recording) || settings.time_limit == std::chrono::seconds(0))
    throw diverged(recording, divergence);

  const SearchResult result = search_recording(recording, settings);
  if (!result.schedule) {
    throw diverged(recording, result.furthest.divergence.empty() ? divergence : result.furthest.divergence,
                   describe_failed_search(recording, result));
  }
  try {
    store_schedule(recording.folder(), *result.schedule);
  } catch (const UserError&) {
    // The folder may be read-only. The next replay will search again.
  }
  try {
    return attempt(*result.schedule);
  } catch (const Diverged& again) {
    throw diverged(recording, again.what());
  }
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

int replay(const Recording& recording, const std::function<int(const Schedule&)>& attempt,
           const SearchSettings& settings) {
  if (const std::string caveat = recording.caveat(); !caveat.empty())
    warn_once(recording.folder() + " " + caveat);
  try {
    return replay_searching(recording, attempt, settings);
  } catch (const UserError& error) {
    throw cannot_replay(recording.folder(), error);
  }
}

int run_replay(Arguments arguments) {
  Options options(
      {.command = "replay",
       .usages = {"[--search-limit SECONDS] [--stall-limit SECONDS] DIR"},
       .description =
           "Runs a recorded program again, with the same stdout and stderr and no other effect outside.\n"
           "Exits with the recorded status, or with 125 if the replay differs from the recording.",
       .example = "retread replay crash-7"});
  std::optional<std::uint64_t> search_limit;
  std::optional<std::uint64_t> stall_limit;
  options.number("search-limit", "SECONDS", search_limit, {.least = 0, .most = UINT32_MAX},
                 "search this long for the order of data races (default: 30 + 100 x the run)");
  options.number("stall-limit", "SECONDS", stall_limit, {.least = 1, .most = UINT32_MAX},
                 "give up after this long without an event (default: 60 + 200 x the run)");
  const Recording recording = open_for_replay(options.parse_operand(arguments, "DIR"));
  SearchSettings settings;
  if (search_limit) settings.time_limit = std::chrono::seconds(*search_limit);
  if (stall_limit) settings.stall_limit = std::chrono::seconds(*stall_limit);

  // All that a diverged attempt has printed was checked first, so the next goes on from there.
  std::array<std::uint32_t, 2> shown{};
  const auto attempt = [&](const Schedule& schedule) {
    SharedSession session(Activity::replay);
    for (const std::size_t stream : {0U, 1U}) session->output[stream].shown = shown[stream];
    try {
      return replay_once(recording, schedule, session, {{}, settings.stall_limit});
    } catch (const Diverged&) {
      shown = {session->output[0].writes, session->output[1].writes};
      throw;
    }
  };
  return replay(recording, attempt, settings);
}

}  // namespace retread
