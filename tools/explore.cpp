#include <fmt/core.h>

#include <charconv>

#include "analysis/race_judge.h"
#include "constraints/guards/protection.h"
#include "constraints/learning/explored_runs.h"
#include "explorer/campaign/campaign.h"
#include "recorder/recording/module_identity.h"
#include "replayer/replay.h"
#include "tools/commands.h"

namespace retread::explorer {
namespace {

constexpr std::uint64_t default_run_count = 1000;

std::string strategy_names() {
  std::string names;
  for (const NamedSearch& search : searches) names.append(names.empty() ? "" : ", ").append(search.name);
  return names;
}

// Shard N is shard 0, so that either way of counting covers them all.
std::optional<Shard> parse_shard(std::string_view text) {
  std::uint32_t index = 0;
  std::uint32_t count = 0;
  const auto [slash, first_error] = std::from_chars(text.begin(), text.end(), index);
  if (first_error != std::errc() || slash == text.end() || *slash != '/') return std::nullopt;
  const auto [end, second_error] = std::from_chars(slash + 1, text.end(), count);
  if (second_error != std::errc() || end != text.end() || count == 0 || index > count) return std::nullopt;
  return Shard{index % count, count};
}

void add_strategy_options(Options& options, CampaignSettings& settings) {
  const auto set_strategy = [&](const std::string& name) {
    settings.strategy = std::ranges::find(searches, name, &NamedSearch::name);
    if (settings.strategy == searches.end()) {
      options.reject(fmt::format("'{}' is not a strategy; the strategies are {}", name, strategy_names()));
    }
  };
  options.custom("strategy", "NAME", set_strategy, "one of " + strategy_names());
  options.number("depth", "D", settings.search.depth, {.least = 1, .most = 1000},
                 "pct: the depth of the bug (default: 1, 2 and 3 in turn)");
  options.number("preemptions", "N", settings.search.preemptions, {.least = 0, .most = 100},
                 "chess: stop after the schedules with N preemptions");
}

}  // namespace
}  // namespace retread::explorer

int retread::run_explore(Arguments arguments) {
  using namespace explorer;
  Options options(
      {.command = "explore",
       .usages = {"[--strategy NAME] [--runs N] [--seed S] [-o DIR] [OPTION...] -- CMD [ARG...]",
                  "--strategy force --from DIR [OPTION...]"},
       .description =
           "Runs CMD under one schedule after another until it fails: by a signal, a status other than 0,\n"
           "a deadlock, a hang, a use after free or a failed check. Prints the switches that matter and\n"
           "keeps the recording. Exits with 1 if it found a failure, and with 0 if not.",
       .example = "retread explore --runs 200 -o failure -- ./queue-test"});
  CampaignSettings settings;
  std::optional<std::uint64_t> runs;
  std::optional<std::uint64_t> seed;
  std::optional<std::uint64_t> budget;
  std::optional<std::uint64_t> timeout;
  std::optional<std::uint64_t> jobs;
  std::optional<std::uint64_t> window;
  std::string contract;
  std::string from;
  std::string under;
  std::string learned;
  bool keeps_schedule = false;
  bool ignores_lifetimes = false;
  const auto set_shard = [&](const std::string& text) {
    const std::optional<Shard> shard = parse_shard(text);
    if (!shard) options.reject(fmt::format("--shard takes I/N, with I from 1 to N, not '{}'", text));
    settings.search.shard = *shard;
  };
  constexpr Options::Range positive{.least = 1, .most = UINT32_MAX};
  add_strategy_options(options, settings);
  options.number("window", "STEPS", window, positive, "maple: the vulnerability window (default: 1000)");
  options.flag("no-races", settings.ignores_races,
               "speed: look for failures only, without the race detector");
  options.text("contract", "FILE", contract, "delay: the functions that are not thread-safe");
  options.text("from", "DIR", from, "force: run the command of this recording, in its order of events");
  options.number("runs", "N", runs, positive, "stop after N runs (default: 1000, unless --budget is given)");
  options.number("budget", "SECONDS", budget, positive, "stop searching after this long");
  options.number("seed", "S", seed, {}, "decides the schedules (default: 0)");
  options.text("output,o", "DIR", settings.folder,
               "a new or empty folder for the recording (default: retread-failure-N)");
  options.flag("no-reduce", keeps_schedule, "keep the failing schedule as it was found");
  options.flag("ignore-lifetimes", ignores_lifetimes,
               "pass a run that only uses freed memory, a destroyed lock or a dead stack");
  options.text("check", "COMMAND", settings.run.check,
               "a shell command that judges each run, given its stdout as input");
  options.text("client", "COMMAND", settings.run.client,
               "a shell command that drives each run of a server, and judges it");
  options.number("timeout", "SECONDS", timeout, positive,
                 "a longer run has hung (default: 60, then 5 + 10 x the longest pass)");
  options.text("database", "FILE", settings.database, "what has been tested so far; created or added to");
  options.text("constraints,c", "FILE", learned,
               "learn constraints from the passing runs, as 'retread learn' does");
  options.text("under", "FILE", under,
               "enforce the guards of this constraints file, to see what still fails");
  options.number("jobs,j", "N", jobs, {.least = 1, .most = Team::most_jobs},
                 "make N runs at a time (default: 1)");
  options.custom("shard", "I/N", set_shard, "do part I of a campaign that is spread over N commands");
  const std::vector<std::string> command = options.parse_command(arguments, [&] { return from.empty(); });
  if (!from.empty() && !command.empty()) options.reject("--from takes its command from the recording");

  const auto require_strategy = [&](bool given, std::string_view option, std::string_view strategy) {
    if (given && settings.strategy->name != strategy)
      options.reject(fmt::format("--{} goes with --strategy {}", option, strategy));
  };
  require_strategy(settings.search.depth.has_value(), "depth", "pct");
  require_strategy(settings.search.preemptions.has_value(), "preemptions", "chess");
  require_strategy(window.has_value(), "window", "maple");
  require_strategy(settings.ignores_races, "no-races", "speed");
  require_strategy(!contract.empty(), "contract", "delay");
  require_strategy(!from.empty(), "from", "force");
  if (!contract.empty()) settings.run.contract = Contract(contract);
  settings.search.seed = seed.value_or(0);
  settings.search.window = window.value_or(default_window);
  settings.runs = runs.value_or(budget ? UINT64_MAX : default_run_count);
  settings.run.checks_lifetimes = !ignores_lifetimes;
  settings.reduces = !keeps_schedule;
  if (budget) settings.budget = std::chrono::seconds(*budget);
  if (timeout) settings.timeout = std::chrono::seconds(*timeout);
  const std::optional<Recording> origin = from.empty() ? std::nullopt : std::optional(open_for_replay(from));
  if (origin) {
    // New runs are of what lies at the recorded paths.
    if (origin->files_folder() != origin->folder())
      std::ranges::for_each(read_manifest(from).modules, check_unchanged);
    settings.origin = &*origin;
    if (std::error_code absent; std::filesystem::is_directory(origin->manifest().working_folder, absent))
      settings.run.working_folder = origin->manifest().working_folder;
  }
  const Program program = origin ? program_of(origin->manifest()) : find_program(command);
  if (!under.empty()) {
    const Constraints constraints = load_constraints_for(program, under);
    settings.run.prepare =
        enforcing(place_guards(constraints, {Overhead::unlimited}), constraints.stall_limit);
  }
  analysis::HappensBeforeJudge judge;
  settings.judge = &judge;
  std::optional<ExploredRuns> student;
  if (!learned.empty()) settings.student = &student.emplace(learned, program);
  return run_campaign(program, settings, jobs.value_or(1));
}
