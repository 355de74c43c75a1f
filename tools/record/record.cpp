#include "tools/record.h"

#include <fmt/core.h>

#include <filesystem>

#include "common/messages.h"
#include "common/user_error.h"
#include "constraints/file/constraints_file.h"
#include "recorder/recording/pack.h"
#include "tools/constraints/build_check.h"
#include "tools/constraints/repeatable_input.h"
#include "tools/record/recorded_run.h"

namespace retread {
namespace {

std::vector<Site> shared_sites_in(const std::string& file, const Program& program) {
  const Constraints constraints = load_constraints(file);
  if (!BuildCheck(file, constraints).check(program)) {
    throw UserError(fmt::format("{} is not the binary that {} was learned from", program.path, file),
                    "learn constraints for this program");
  }
  std::vector<Site> sites;
  for (const auto& [site, facts] : constraints.sites) {
    if (access_name(facts) == "read" || access_name(facts) == "write") sites.push_back(site);
  }
  return sites;
}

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
  const Program program = find_program(command);
  if (keeps_end)
    settings.flight = {Criu::tried(), last_time, last_size != 0 ? std::optional(last_size) : std::nullopt};
  // A serial recording has the order of all accesses anyway.
  if (!constraints.empty()) settings.named_sites = shared_sites_in(constraints, program);
  if (settings.serial) settings.named_sites.clear();
  if (settings.keep_files) require_room_for_pack(output);
  const std::string folder = settings.keep_files ? output + ".unpacked" : output;

  const RunResult result = settings.only_failure
                               ? record_until_failure(folder, program, settings, runs.value_or(UINT64_MAX))
                               : record_run(folder, program, settings);
  if (settings.keep_files && result.outlived) {
    warn_once(fmt::format("the recording stays in {}; 'retread pack' packs it later", folder));
  } else if (settings.keep_files) {
    pack_or_keep(folder, output);
  }
  return result.exit_status();
}

int run_pack(Arguments arguments) {
  Options options(
      {.command = "pack",
       .usages = {"[-o FILE] DIR"},
       .description =
           "Makes one compressed file of a recording, its programs and its libraries. Every command\n"
           "that takes a recording takes that file, also where the originals are missing.",
       .example = "retread pack crash-7 -o crash-7.tar.zst"});
  std::string output;
  options.text("output,o", "FILE", output, "the new file (default: DIR.tar.zst)");
  const std::string folder = options.parse_operand(arguments, "DIR");
  if (output.empty()) output = folder.substr(0, folder.find_last_not_of('/') + 1) + ".tar.zst";
  try {
    write_pack(Recording(folder), output);
  } catch (const UserError& error) {
    throw error.within("cannot pack " + folder);
  }
  return 0;
}

}  // namespace retread
