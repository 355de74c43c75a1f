#include "tools/explore/explore.h"

#include <fmt/core.h>

#include "common/messages.h"
#include "explorer/search/reduction.h"
#include "tools/explore/report.h"

namespace retread::explorer {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
using std::chrono::milliseconds;

constexpr std::uint64_t default_runs = 1000;
constexpr auto progress_interval = 5s;
constexpr std::size_t most_reduction_runs = 500;
constexpr auto longest_reduction = 30s;

struct Settings {
  const NamedSearch* strategy = searches().data();
  std::optional<std::uint64_t> runs;
  std::optional<std::uint64_t> seed;
  std::optional<std::uint64_t> timeout;
  std::optional<std::uint64_t> budget;
  std::string folder;
  std::string check;
};

class Campaign {
 public:
  Campaign(const Runner& runner, const Settings& settings)
      : runner_(runner), settings_(settings), search_(settings.strategy->make(settings.seed.value_or(0))) {}

  // The first run that fails.
  std::optional<Run> find_failure() {
    const std::uint64_t most_runs = settings_.runs.value_or(settings_.budget ? UINT64_MAX : default_runs);
    const auto deadline =
        settings_.budget ? start_ + std::chrono::seconds(*settings_.budget) : Clock::time_point::max();
    Clock::time_point last_report = start_;
    for (std::optional<Script> script = Script{}; script && passes_ < most_runs && Clock::now() < deadline;
         script = search_->next(knowledge_)) {
      Run run = runner_.run(*script, knowledge_, {hang_limit(), deadline});
      if (run.failed()) return run;
      if (run.verdict == Verdict::cut_short) break;
      ++passes_;
      longest_pass_ = std::max(longest_pass_, std::chrono::ceil<milliseconds>(run.ending.duration));
      search_->passed(run.trace, knowledge_.absorb(run.trace));
      if (passes_ == 1 && run.trace.decisions.empty()) warn_once("the program has made no second thread");
      if (Clock::now() - last_report >= progress_interval) {
        last_report = Clock::now();
        say("so far " + summary());
      }
    }
    return std::nullopt;
  }

  // Replaces the run with a simpler one that fails in the same way, as far as time allows.
  void simplify(Run& failing) const {
    const Clock::time_point deadline = Clock::now() + longest_reduction;
    // Waiting out each hang would take too long. A brief wait stands in, and the winner must then prove
    // itself.
    const bool hangs = failing.verdict == Verdict::hang;
    const milliseconds limit = hangs ? std::min(hang_limit(), 200ms + 3 * longest_pass_) : hang_limit();
    std::size_t runs = 0;
    std::optional<Run> latest;
    std::optional<Script> unproven;
    Script latest_script;
    const auto run = [&](const Script& script) {
      ++runs;
      latest_script = script;
      latest = runner_.run(script, knowledge_, {limit, deadline});
      return latest->fails_like(failing) ? std::optional(latest->trace) : std::nullopt;
    };
    const auto keep = [&] {
      if (hangs) unproven = latest_script;
      if (!hangs) failing = std::move(*latest);
    };
    reduce(failing.trace, {run, keep, [&] { return runs < most_reduction_runs && Clock::now() < deadline; }});
    if (!unproven) return;
    if (Run proof = runner_.run(*unproven, knowledge_, {hang_limit()}); proof.fails_like(failing)) {
      failing = std::move(proof);
    }
  }

  [[nodiscard]] std::uint64_t passes() const { return passes_; }

  [[nodiscard]] std::string summary() const {
    const std::string guarantee = search_->guarantee();
    return fmt::format("no failure in {} ({:.1f} s); {} seen between {}{}{}", counted(passes_, "run"),
                       std::chrono::duration<double>(Clock::now() - start_).count(),
                       counted(knowledge_.dependences().size(), "dependence"),
                       counted(knowledge_.shared_sites().size(), "shared site"),
                       guarantee.empty() ? "" : "; ", guarantee);
  }

 private:
  [[nodiscard]] milliseconds hang_limit() const {
    if (settings_.timeout) return std::chrono::seconds(*settings_.timeout);
    return passes_ == 0 ? milliseconds(60s) : 5s + 10 * longest_pass_;
  }

  const Runner& runner_;
  const Settings& settings_;
  std::unique_ptr<Search> search_;
  Knowledge knowledge_;
  Clock::time_point start_ = Clock::now();
  std::uint64_t passes_ = 0;
  milliseconds longest_pass_{};
};

std::string unused_folder() {
  for (int number = 1;; ++number) {
    std::string name = fmt::format("retread-failure-{}", number);
    if (!std::filesystem::exists(std::filesystem::symlink_status(name))) return name;
  }
}

int explore(const Program& program, const Settings& settings) {
  const Runner runner(program, settings.check);
  // A folder that the user has named is claimed at once, so that no search ends in a refusal.
  std::optional<RecordingWriter> writer;
  if (!settings.folder.empty()) writer.emplace(settings.folder, runner.manifest());

  Campaign campaign(runner, settings);
  std::optional<Run> failing;
  try {
    failing = campaign.find_failure();
    if (failing) {
      say(fmt::format("run {} failed: {}", campaign.passes() + 1, describe_failure(*failing)));
      campaign.simplify(*failing);
    }
  } catch (const Interrupted&) {
    say(failing ? "interrupted; the schedule is not fully reduced" : "interrupted; " + campaign.summary());
    if (!failing) throw;
  }
  if (!failing) {
    say(campaign.summary());
    return 0;
  }

  const std::string folder = writer ? settings.folder : unused_folder();
  if (!writer) writer.emplace(folder, runner.manifest());
  failing->save(*writer);
  report_schedule(*failing);
  say("to see it again: " + shell_words(std::array<std::string, 3>{"retread", "replay", folder}));
  return 1;
}

std::string strategy_names() {
  std::string names;
  for (const NamedSearch& search : searches()) names.append(names.empty() ? "" : ", ").append(search.name);
  return names;
}

}  // namespace
}  // namespace retread::explorer

int retread::run_explore(Arguments arguments) {
  using namespace explorer;
  Options options(
      {.command = "explore",
       .usages = {"[--strategy NAME] [--runs N] [--seed S] [-o DIR] [OPTION...] -- CMD [ARG...]"},
       .description =
           "Runs CMD under one schedule after another until it fails: by a signal, a status other than 0,\n"
           "a deadlock, a hang or a failed check. Prints the switches that matter and keeps the recording.\n"
           "Exits with 1 if it found a failure, and with 0 if not.",
       .example = "retread explore --runs 200 -o failure -- ./queue-test"});
  Settings settings;
  const auto set_strategy = [&](const std::string& name) {
    const auto found = std::ranges::find(searches(), name, &NamedSearch::name);
    if (found == searches().end()) {
      options.reject(fmt::format("'{}' is not a strategy; the strategies are {}", name, strategy_names()));
    }
    settings.strategy = &*found;
  };
  constexpr Options::Range positive{.least = 1, .most = UINT32_MAX};
  options.custom("strategy", "NAME", set_strategy, "one of " + strategy_names());
  options.number("runs", "N", settings.runs, positive,
                 "stop after N runs (default: 1000, unless --budget is given)");
  options.number("seed", "S", settings.seed, {}, "decides the schedules (default: 0)");
  options.text("output,o", "DIR", settings.folder,
               "a new or empty folder for the recording (default: retread-failure-N)");
  options.text("check", "COMMAND", settings.check,
               "a shell command that judges each run, given its stdout as input");
  options.number("budget", "SECONDS", settings.budget, positive, "stop searching after this long");
  options.number("timeout", "SECONDS", settings.timeout, positive,
                 "a longer run has hung (default: 60, then 5 + 10 x the longest pass)");
  return explore(find_program(options.parse_command(arguments)), settings);
}
