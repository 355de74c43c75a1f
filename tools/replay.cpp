#include "tools/replay.h"

#include <fmt/core.h>

#include <charconv>
#include <filesystem>

#include "common/messages.h"
#include "recorder/recording/module_identity.h"
#include "tools/checkpoints/stored_tool.h"
#include "tools/debug/debuggers.h"
#include "tools/launch/program.h"
#include "tools/race_trials.h"

namespace retread {
namespace {

namespace fs = std::filesystem;

// Statuses 126 and 127 speak of a command that the user has typed, and here there is none.
UserError cannot_replay(const std::string& folder, const UserError& error) {
  return UserError(error.what(), error.way_out()).within("cannot replay " + folder);
}

Unreplayable diverged(const Recording& recording, const Diverged& divergence, const std::string& races = {}) {
  std::string way_out = recording.manifest().serial
                            ? ""
                            : "if the program has a data race, record it with --serial, which replays races "
                              "exactly, or with -c FILE";
  if (divergence.in_written_data()) {
    way_out += std::string(way_out.empty() ? "" : "; ") +
               "if it writes uninitialised memory, try --ignore-written-data";
  }
  return Unreplayable(UserError("the replay diverged: " + std::string(divergence.what()) + races, way_out));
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

int replay_and_print(const Recording& recording, const SearchSettings& settings) {
  // All that a diverged attempt has printed was checked first, so the next goes on from there.
  std::array<std::uint32_t, 2> shown{};
  const auto attempt = [&](const Schedule& schedule) {
    SharedSession session(Activity::replay);
    for (const std::size_t stream : {0U, 1U}) session->output[stream].shown = shown[stream];
    try {
      const int status = replay_once(recording, schedule, session, {{}, settings.stall_limit});
      require_whole_run(recording, *session);
      return status;
    } catch (const Diverged&) {
      shown = {session->output[0].writes, session->output[1].writes};
      throw;
    }
  };
  return replay(recording, attempt, settings);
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

bool parse_stop(const std::string& text, GdbSettings& settings) {
  settings.runs_to_failure = text == "failure";
  std::uint32_t thread = 0;
  std::uint64_t event = 0;
  const char* end = text.data() + text.size();
  const auto first = std::from_chars(text.data(), end, thread);
  if (first.ec != std::errc() || *first.ptr != ':') return settings.runs_to_failure;
  const auto second = std::from_chars(first.ptr + 1, end, event);
  settings.stop_event = {ThreadId{thread}, event};
  return second.ec == std::errc() && second.ptr == end;
}

}  // namespace

Recording open_for_replay(const std::string& folder) {
  try {
    Recording recording(folder);
    const Manifest& manifest = recording.manifest();
    if (recording.events().empty() && !manifest.checkpoint) throw UserError("it holds no events");
    for (const RecordedModule& module : manifest.modules) check_unchanged(module);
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

int run_replay(Arguments arguments) {
  Options options(
      {.command = "replay",
       .usages = {"[OPTION...] DIR", "--gdb [--stop-at WHERE] [--process N] DIR [-- GDB-OPTION...]",
                  "--rr DIR [-- RR-OPTION...]"},
       .description =
           "Runs a recorded program again, with the same stdout and stderr and no other effect outside.\n"
           "Exits with the recorded status, or with 125 if the replay differs from the recording\n"
           "or the recording stops before the run's end.",
       .example = "retread replay --gdb --stop-at failure crash-7"});
  std::optional<std::uint64_t> search_limit;
  std::optional<std::uint64_t> stall_limit;
  SearchSettings settings;
  bool gdb = false;
  bool rr = false;
  GdbSettings debugging;
  options.number("search-limit", "SECONDS", search_limit, {.least = 0, .most = UINT32_MAX},
                 "search this long for the order of data races (default: 30 + 100 x the run)");
  options.number("stall-limit", "SECONDS", stall_limit, {.least = 1, .most = UINT32_MAX},
                 "give up after this long without an event (default: 60 + 200 x the run)");
  options.flag("ignore-written-data", settings.ignores_written_data,
               "only warn if other data goes to a file, a socket or a system call");
  options.flag("gdb", gdb, "debug the replay with gdb");
  options.custom(
      "stop-at", "WHERE",
      [&](const std::string& where) {
        if (!parse_stop(where, debugging))
          options.reject(fmt::format("--stop-at takes THREAD:EVENT or 'failure', not '{}'", where));
      },
      "first run to THREAD:EVENT, or to the 'failure'");
  options.number("process", "N", debugging.process, {.most = UINT32_MAX},
                 "debug this process (default: the one that crashed, or did most)");
  options.flag("rr", rr, "record the replay with rr, for reverse execution");
  Operands operands = options.parse(arguments);
  if (operands.names.empty() && !operands.command.empty()) {
    operands.names.push_back(operands.command.front());
    operands.command.erase(operands.command.begin());
  }
  if (!gdb && !rr)
    operands.names.insert(operands.names.end(), operands.command.begin(), operands.command.end());
  operands.names.insert(operands.names.begin(), "--");
  const std::string name = options.parse_operand(operands.names, "DIR");
  if (gdb && rr) options.reject("--gdb and --rr exclude each other");
  if (!gdb && (debugging.process || debugging.stop_event || debugging.runs_to_failure))
    options.reject("--stop-at and --process need --gdb");
  const Recording recording = open_for_replay(name);
  std::vector<std::string> words{"replay"};
  words.insert(words.end(), arguments.begin(), arguments.end());
  try {
    if (rr && recording.manifest().checkpoint)
      throw UserError("it begins at a checkpoint, which rr cannot restore", "use --gdb");
    if (const std::optional<int> status = run_stored_tool(recording, words)) return *status;
  } catch (const UserError& error) {
    throw cannot_replay(name, error);
  }
  if (search_limit) settings.time_limit = std::chrono::seconds(*search_limit);
  if (stall_limit) settings.stall_limit = std::chrono::seconds(*stall_limit);
  if (!gdb && !rr) return replay_and_print(recording, settings);

  try {
    gdb ? require_gdb() : require_rr();
    const Schedule schedule = schedule_for_debugging(recording, settings);
    debugging.gdb_arguments = operands.command;
    if (gdb) return replay_under_gdb(recording, schedule, debugging);
    if (schedule.policy != SegmentPolicy::free) store_schedule(recording.folder(), schedule);
    return replay_under_rr(recording, operands.command);
  } catch (const UserError& error) {
    throw cannot_replay(name, error);
  }
}

}  // namespace retread
