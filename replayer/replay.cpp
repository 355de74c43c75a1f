#include "replayer/replay.h"

#include <fmt/core.h>

#include <filesystem>

#include "common/messages.h"
#include "recorder/recording/backtraces.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/search/race_trials.h"
#include "supervisor/launch/program.h"

namespace retread {
namespace {

namespace fs = std::filesystem;

// What `record` has said that it could not follow is a likelier cause than a race.
std::string known_gap_in(const Manifest& manifest) {
  const auto gap = std::ranges::find_if(manifest.warnings, [](const std::string& warning) {
    return warning.starts_with("cannot record ") || warning.ends_with("is not recorded");
  });
  return gap == manifest.warnings.end() ? "" : "; `record` had warned: " + printable(*gap);
}

Unreplayable diverged(const Recording& recording, const Diverged& divergence, const std::string& races = {}) {
  std::string way_out = recording.manifest().serial ? ""
                                                    : "if the program has a data race, record it with "
                                                      "--turns always, or with --serial, which replays races "
                                                      "exactly, or with -c FILE";
  if (divergence.in_written_data()) {
    way_out += std::string(way_out.empty() ? "" : "; ") +
               "if it writes uninitialised memory, try --ignore-written-data";
  }
  return Unreplayable(UserError(
      "the replay diverged: " + std::string(divergence.what()) + races + known_gap_in(recording.manifest()),
      way_out));
}

// For a divergence that no race explains.
int retry_unexplained(const Recording& recording, const std::function<int(const Schedule&)>& attempt,
                      const SearchSettings& settings, Diverged divergence) {
  if (!divergence.in_written_data() || settings.ignores_written_data) throw diverged(recording, divergence);
  try {
    if (const auto schedule = excuse_uninitialised_data(recording, settings)) return attempt(*schedule);
  } catch (const Diverged& later) {
    if (later.in_written_data()) divergence = later;
  }
  throw diverged(recording, divergence);
}

int replay_searching(const Recording& recording, const std::function<int(const Schedule&)>& attempt,
                     const SearchSettings& settings) {
  Schedule schedule = load_schedule(recording.folder());
  if (recording.manifest().in_turns && schedule == Schedule{}) schedule.policy = SegmentPolicy::early;
  schedule.data_check = settings.data_check();
  Diverged divergence("");
  try {
    return attempt(schedule);
  } catch (const Diverged& first) {
    divergence = first;
  }
  if (!may_hold_races(recording)) return retry_unexplained(recording, attempt, settings, divergence);
  if (settings.time_limit == std::chrono::seconds(0)) throw diverged(recording, divergence);

  say(fmt::format("the replay has diverged, and is searching for the order of the data races: {}",
                  divergence.what()));
  const SearchResult result = search_recording(recording, settings);
  if (result.race_free) return retry_unexplained(recording, attempt, settings, divergence);
  if (!result.schedule) {
    if (const Trial& furthest = result.furthest; !furthest.divergence.empty()) {
      divergence = Diverged(furthest.divergence,
                            furthest.in_written_data ? Diverged::Kind::written_data : Diverged::Kind::other);
    }
    throw diverged(recording, divergence, describe_failed_search(recording, result));
  }
  schedule = *result.schedule;
  schedule.data_check = settings.data_check();
  try {
    store_schedule(recording.folder(), schedule);
  } catch (const UserError&) {
    // The folder may be read-only. The next replay will search again.
  }
  try {
    return attempt(schedule);
  } catch (const Diverged& again) {
    return retry_unexplained(recording, attempt, settings, again);
  }
}

}  // namespace

// Statuses 126 and 127 speak of a command that the user has typed, and here there is none.
UserError cannot_replay(const std::string& folder, const UserError& error) {
  return UserError(error.what(), error.way_out()).within("cannot replay " + folder);
}

Recording open_for_replay(const std::string& folder) {
  try {
    Recording recording(folder);
    const Manifest& manifest = recording.manifest();
    if (recording.events().empty() && !manifest.checkpoint) throw UserError("it holds no events");
    recording.find_files();
    const std::string program = fs::path(manifest.working_folder) / manifest.path;
    if (!recording.holds_files()) checked_executable(program, program);
    return recording;
  } catch (const UserError& error) {
    throw cannot_replay(folder, error);
  }
}

int replay(const Recording& recording, const std::function<int(const Schedule&)>& attempt,
           const SearchSettings& settings) {
  if (const std::string caveat = recording.caveat(); !caveat.empty())
    warn_once(recording.name() + " " + caveat);
  try {
    return replay_searching(recording, attempt, settings);
  } catch (const Unreplayable& error) {
    throw Unreplayable(cannot_replay(recording.name(), error));
  } catch (const UserError& error) {
    throw cannot_replay(recording.name(), error);
  }
}

namespace {

// Its process has only been killed, so the status says nothing of it.
void tell_of_deadlocks(const Recording& recording) try {
  for (const Snapshot& snapshot : load_snapshots(recording.folder())) {
    if (snapshot.cause != deadlock_cause) continue;
    say(fmt::format("{} ends in a deadlock:",
                    snapshot.process == 0 ? "the run" : fmt::format("process {}", snapshot.process)));
    for (const std::string& line : describe_waits(snapshot)) say("  " + line);
  }
} catch (const UserError& error) {
  warn_once(error.what());
}

}  // namespace

int replay_and_print(const Recording& recording, const SearchSettings& settings) {
  // All that a diverged attempt has printed was checked first, so the next goes on from there.
  std::array<std::uint32_t, 2> shown{};
  const auto attempt = [&](const Schedule& schedule) {
    SharedSession session(Activity::replay);
    for (const std::size_t stream : {0U, 1U}) recorder_part(*session).output[stream].shown = shown[stream];
    try {
      const int status = replay_once(recording, schedule, session, {{}, settings.stall_limit});
      require_whole_run(recording, *session);
      return status;
    } catch (const Diverged&) {
      shown = {recorder_part(*session).output[0].writes, recorder_part(*session).output[1].writes};
      throw;
    }
  };
  const int status = replay(recording, attempt, settings);
  tell_of_deadlocks(recording);
  return status;
}

// A debugger changes the timing, so threads that may race are given a schedule that leaves nothing to it.
Schedule schedule_for_debugging(const Recording& recording, const SearchSettings& settings) {
  Schedule found = load_schedule(recording.folder());
  found.data_check = settings.data_check();
  const auto excusing = [&] {
    return settings.ignores_written_data ? found
                                         : excuse_uninitialised_data(recording, settings).value_or(found);
  };
  if (!may_hold_races(recording)) return differs_in_data(recording, found, settings) ? excusing() : found;
  if (found.policy != SegmentPolicy::free) return found;
  const SearchResult result = search_recording(recording, settings);
  if (result.race_free) return excusing();
  if (!result.schedule) {
    warn_once(fmt::format("the replay may diverge: {}{}", result.furthest.divergence,
                          describe_failed_search(recording, result)));
  }
  found = result.schedule.value_or(found);
  found.data_check = settings.data_check();
  return found;
}

}  // namespace retread
