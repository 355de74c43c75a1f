#include <fmt/core.h>

#include <charconv>

#include "constraints/rollback/checkpoints/restore.h"
#include "constraints/rollback/checkpoints/stored_tool.h"
#include "replayer/debug/debuggers.h"
#include "replayer/in_process/replay_part.h"
#include "tools/commands.h"

namespace retread {
namespace {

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
  start_at_checkpoint = restore_for_replay;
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
