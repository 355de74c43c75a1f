#include <fmt/core.h>

#include "constraints/rollback/checkpoints/stored_tool.h"
#include "replayer/debug/debuggers.h"
#include "replayer/in_process/replay_part.h"
#include "tools/commands.h"

namespace retread {

int run_replay(Arguments arguments) {
  Options options(
      {.command = "replay",
       .usages = {"[OPTION...] DIR", "--gdb [--stop-at WHERE] [--process N] DIR [-- GDB-OPTION...]",
                  "--gdb-port PORT [--stop-at WHERE] [--process N] DIR", "--rr DIR [-- RR-OPTION...]"},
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
  options.flag("gdb", gdb, "debug the replay with gdb, forwards and backwards");
  options.number("gdb-port", "PORT", debugging.port, {.most = UINT16_MAX},
                 "wait for a gdb on this loopback port instead (0: any that is free)");
  options.custom(
      "stop-at", "WHERE",
      [&](const std::string& where) {
        if (!is_place_to_stop(where))
          options.reject(fmt::format("--stop-at takes THREAD:EVENT, 'failure' or 'end', not '{}'", where));
        debugging.stop_at = where;
      },
      "first run to THREAD:EVENT, to the 'failure' or to the 'end'");
  options.number("process", "N", debugging.process, {.most = UINT32_MAX},
                 "debug this process (default: the one that crashed, or did most)");
  options.size("snapshot-memory", debugging.snapshot_memory,
               "keep at most this much for going back (default: 1G)");
  options.flag("rr", rr, "record the replay with rr");
  Operands operands = options.parse(arguments);
  if (operands.names.empty() && !operands.command.empty()) {
    operands.names.push_back(operands.command.front());
    operands.command.erase(operands.command.begin());
  }
  if (!gdb && !rr)
    operands.names.insert(operands.names.end(), operands.command.begin(), operands.command.end());
  operands.names.insert(operands.names.begin(), "--");
  const std::string name = options.parse_operand(operands.names, "DIR");
  const bool debugs = gdb || debugging.port;
  if (debugs && rr) options.reject("--gdb and --rr exclude each other");
  if (!debugs && (debugging.process || !debugging.stop_at.empty()))
    options.reject("--stop-at and --process need --gdb");
  const Recording recording = open_for_replay(name);
  try {
    if (rr && recording.manifest().checkpoint)
      throw UserError("it begins at a checkpoint, which rr cannot restore", "use --gdb");
    defer_to_stored_tool(recording);
  } catch (const UserError& error) {
    throw cannot_replay(name, error);
  }
  if (search_limit) settings.time_limit = std::chrono::seconds(*search_limit);
  if (stall_limit) settings.stall_limit = std::chrono::seconds(*stall_limit);
  if (!debugs && !rr) return replay_and_print(recording, settings);

  try {
    if (debugs) {
      if (!debugging.port) require_gdb();
      debugging.gdb_arguments = operands.command;
      return replay_under_gdb(recording, settings, debugging);
    }
    require_rr(operands.command);
    const Schedule schedule = schedule_for_debugging(recording, settings);
    if (schedule.policy != SegmentPolicy::free) store_schedule(recording.folder(), schedule);
    return replay_under_rr(recording, operands.command);
  } catch (const UserError& error) {
    throw cannot_replay(name, error);
  }
}

}  // namespace retread
