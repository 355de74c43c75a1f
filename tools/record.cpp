#include <map>

#include "constraints/file/build_check.h"
#include "constraints/rollback/checkpoints/flight_recorder.h"
#include "recorder/record.h"
#include "tools/commands.h"

namespace retread {
namespace {

std::vector<Site> shared_sites_in(const std::string& file, const Program& program) {
  const Constraints constraints = load_constraints_for(program, file);
  std::vector<Site> sites;
  for (const auto& [site, facts] : constraints.sites) {
    if (access_name(facts) == "read" || access_name(facts) == "write") sites.push_back(site);
  }
  return sites;
}

}  // namespace

int run_record(Arguments arguments) {
  Options options({.command = "record",
                   .usages = {"-o DIR [OPTION...] -- CMD [ARG...]"},
                   .description =
                       "Runs CMD and records it, with every process that it starts, for 'retread replay'.\n"
                       "Exits with CMD's status, or 128+N if signal N killed it.",
                   .example = "retread record -o crash-7 -- ./server --threads 4"});
  std::string output;
  std::string constraints;
  std::optional<std::uint64_t> runs;
  std::optional<std::uint64_t> timeout;
  std::optional<std::chrono::nanoseconds> last_time;
  std::uint64_t last_size = 0;
  RecordSettings settings;
  options.text("output,o", "DIR", output, "where the recording goes: a new or empty folder");
  options.flag("serial", settings.serial, "run one thread at a time: slower, but data races replay exactly");
  options.custom(
      "turns", "WHEN",
      [&](const std::string& when) {
        const std::map<std::string, TakingTurns> names{{"auto", TakingTurns::when_needed},
                                                       {"always", TakingTurns::always},
                                                       {"never", TakingTurns::never}};
        if (!names.contains(when)) options.reject("--turns takes auto, always or never");
        settings.turns = names.at(when);
      },
      "when threads take turns outside system calls: auto (default), always or never");
  options.text("constraints,c", "FILE", constraints,
               "also record the order at the shared sites that FILE knows");
  options.flag("keep-failures", settings.only_failure, "repeat CMD until it fails, and keep only that run");
  options.number("runs", "N", runs, {.least = 1}, "with --keep-failures: give up after N runs");
  options.number("timeout", "SECONDS", timeout, {.least = 1, .most = UINT32_MAX},
                 "count a longer run as hung: take backtraces and kill it");
  options.size("max-size", settings.size_limit,
               "stop recording at this size, such as 500M; the program goes on");
  options.seconds("last-seconds", last_time,
                  "keep only the end of the run, from a CRIU checkpoint this long ago");
  options.size("last-size", last_size, "the same, for this much of the events, such as 100M");
  options.flag("pack", settings.keep_files, "make DIR one compressed file that holds the binaries too");
  options.flag("wait", settings.waits_for_all, "wait for all processes, such as a daemon that detaches");
  const std::vector<std::string> command = options.parse_command(arguments);
  if (output.empty()) options.reject("-o DIR is missing");
  if (runs && !settings.only_failure) options.reject("--runs needs --keep-failures");
  if (timeout) settings.time_limit = std::chrono::seconds(*timeout);

  const bool keeps_end = last_time || last_size != 0;
  if (keeps_end && (settings.serial || settings.size_limit != 0))
    options.reject("--last-seconds and --last-size go with neither --serial nor --max-size");
  if (keeps_end && settings.turns == TakingTurns::always)
    options.reject("--last-seconds and --last-size do not go with --turns always");
  const Program program = find_program(command);
  if (keeps_end) {
    settings.make_trimmer = [flight =
                                 FlightSettings{Criu::tried(), last_time,
                                                last_size != 0 ? std::optional(last_size) : std::nullopt}](
                                SharedSession& session, RecordingWriter& writer) {
      return std::make_unique<FlightRecorder>(flight, session, writer);
    };
  }
  // A serial recording has the order of all accesses anyway.
  if (!constraints.empty()) settings.named_sites = shared_sites_in(constraints, program);
  if (settings.serial) settings.named_sites.clear();
  return record(output, program, settings, runs.value_or(UINT64_MAX));
}

}  // namespace retread
