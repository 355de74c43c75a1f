#include "explorer/campaign/campaign.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include "common/messages.h"
#include "common/user_error.h"
#include "explorer/campaign/database.h"
#include "explorer/campaign/recorded_order.h"
#include "explorer/campaign/report.h"
#include "explorer/search/reduction.h"

namespace retread::explorer {
namespace {

using namespace std::chrono_literals;

constexpr auto progress_interval = 5s;
constexpr std::size_t most_reduction_runs = 300;
constexpr std::size_t most_reenactments = 50;

// Returns the folder. A failure is too dear to lose because the user's has been taken meanwhile.
std::string keep_recording(const Run& run, const std::string& wanted) {
  try {
    if (!wanted.empty()) {
      run.save(wanted);
      return wanted;
    }
  } catch (const UserError& error) {
    warn_once(error.what());
  }
  for (int number = 1;; ++number) {
    std::string name = fmt::format("retread-failure-{}", number);
    if (mkdir(name.c_str(), S_IRWXU) != 0 && errno == EEXIST) continue;
    run.save(name);
    return name;
  }
}

std::string describe_passes(const Team& team, Clock::time_point start) {
  return fmt::format("no failure in {} ({:.1f} s)", counted(team.passes(), "run"),
                     std::chrono::duration<double>(Clock::now() - start).count());
}

}  // namespace

Campaign::Campaign(const Program& program, const RepeatableInput& input, const CampaignSettings& settings,
                   Team& team)
    : settings_(settings), team_(team), runner_(program, input, settings.run) {
  settings_.search.shard = settings.search.shard.divided(team.job(), team.jobs());
  settings_.search.locate = [this](SiteKey site) { return narrator_.locate(site); };
  settings_.search.tell = [](const std::string& text) { say(text); };
  if (!settings.database.empty()) coverage_ = load_database(settings.database);
  if (settings.origin != nullptr) settings_.search.recorded = recorded_order(*settings.origin, coverage_);
  search_ = settings.strategy->make(settings_.search, coverage_);
}

RunLimits Campaign::limits() const {
  if (settings_.timeout) return {*settings_.timeout};
  return {passes_ == 0 ? 60s : 5s + 10 * std::chrono::ceil<std::chrono::milliseconds>(longest_pass_), true};
}

void Campaign::save_coverage() {
  if (settings_.database.empty()) return;
  for (const SiteKey site : coverage_.shared_sites) {
    const auto module = runner_.modules().find(digest_of(site));
    if (module != runner_.modules().end()) coverage_.modules[module->first] = module->second.path.data();
  }
  extend_database(settings_.database, coverage_);
}

void Campaign::show_progress() {
  if (Clock::now() - last_progress_ < progress_interval) return;
  if (team_.job() == 0) {
    say(fmt::format("so far {}; {} seen", describe_passes(team_, start_),
                    counted(coverage_.dependences.size(), "dependence")));
  }
  save_coverage();
  last_progress_ = Clock::now();
}

void Campaign::note_pass(Run run, const Script& script, std::uint64_t number) {
  // The first run has also waited for the program to be scanned.
  longest_pass_ = passes_++ == 1 ? run.ending.duration : std::max(longest_pass_, run.ending.duration);
  team_.count_pass();
  if (number == 1 && run.trace.decisions.empty()) warn_once("the program has made no second thread");
  const std::size_t dependences = coverage_.dependences.size();
  search_->passed(run.trace, absorb(coverage_, run.trace));
  if (settings_.student != nullptr && !script.parallel &&
      (passes_ == 1 || coverage_.dependences.size() != dependences))
    settings_.student->learn(run);
  const bool shows_bug = settings_.strategy->detects_races && !settings_.ignores_races
                             ? findings_.detect_races(run, number)
                             : findings_.note_conflicts(run, number);
  if (shows_bug && !first_finding_) first_finding_ = {Team::after_all_runs + number, script, std::move(run)};
}

void Campaign::search() {
  for (std::optional<Script> script = Script{}; script; script = search_->next()) {
    const std::uint64_t number = team_.number_of(passes_);
    RunLimits run_limits = limits();
    run_limits.should_end = [&] {
      show_progress();
      return !team_.needs(number) || (settings_.budget && Clock::now() - start_ >= *settings_.budget);
    };
    if (number > settings_.runs || run_limits.should_end()) return;
    Run run = runner_.run(*script, coverage_.shared_sites, run_limits);
    if (run.verdict == Verdict::cut_short) return;
    if (run.failed()) {
      failure_ = {number, std::move(*script), std::move(run)};
      return;
    }
    note_pass(std::move(run), *script, number);
  }
}

// A race may go the other way in the replay of a parallel run, so a serial run that fails alike is better.
void Campaign::reenact(Culprit& failure) {
  Coverage coverage;
  const std::unique_ptr<Search> search = make_guided(settings_.search, coverage);
  Script script;
  for (std::size_t runs = 0; runs < most_reenactments; ++runs, script = search->next().value()) {
    script.shared_sites = coverage.shared_sites;
    Run run = runner_.run(script, {}, limits());
    if (run.fails_like(failure.run) ||
        (failure.run.verdict == Verdict::hang && run.verdict == Verdict::deadlock)) {
      failure = {failure.number, script, std::move(run)};
      return;
    }
    search->passed(run.trace, absorb(coverage, run.trace));
  }
  say("no serial run has failed in the same way, so the recording is of the run on all cores");
}

// Replaces the run with a simpler one that fails in the same way, as far as time allows.
void Campaign::simplify(Culprit& failure) {
  const Clock::time_point deadline = Clock::now() + 10s + 20 * longest_pass_;
  RunLimits trial_limits = limits();
  trial_limits.should_end = [deadline] { return Clock::now() >= deadline; };
  // Waiting out each hang would take too long. A brief wait stands in, and the winner must then prove itself.
  const bool hangs = failure.run.verdict == Verdict::hang;
  if (hangs) {
    trial_limits.hang =
        std::min(trial_limits.hang, 200ms + 3 * std::chrono::ceil<std::chrono::milliseconds>(longest_pass_));
    trial_limits.extensible = false;
  }
  Script script{.chooser = {.kind = ChooserKind::turns},
                .grain = failure.script.grain,
                .shared_sites = failure.script.shared_sites};
  std::size_t runs = 0;
  std::optional<Run> latest;
  std::optional<Script> unproven;
  const auto run = [&](const std::vector<Turn>& turns) {
    ++runs;
    script.turns = turns;
    latest = runner_.run(script, coverage_.shared_sites, trial_limits);
    return latest->fails_like(failure.run) ? std::optional(latest->trace) : std::nullopt;
  };
  const auto keep = [&] {
    if (hangs) unproven = script;
    if (!hangs) failure.run = std::move(*latest);
  };
  reduce(failure.run.trace,
         {run, keep, [&] { return runs < most_reduction_runs && Clock::now() < deadline; }});
  if (!unproven) return;
  if (Run proof = runner_.run(*unproven, coverage_.shared_sites, limits()); proof.fails_like(failure.run))
    failure.run = std::move(proof);
}

void Campaign::report(Culprit& culprit) {
  if (!culprit.run.failed()) {
    say(fmt::format("{}; the recording is of run {}", counted(findings_.count(), "finding"),
                    culprit.number - Team::after_all_runs));
  } else {
    findings_.note_conflicts(culprit.run, culprit.number);
    say(fmt::format("run {} failed: {}", culprit.number, describe_failure(culprit.run)));
    if (const std::string aim = search_->aim(); !aim.empty()) say(aim);
    try {
      if (culprit.script.parallel) reenact(culprit);
      if (settings_.reduces) simplify(culprit);
    } catch (const Interrupted&) {
      say("interrupted; the schedule is not fully reduced");
    } catch (const UserError& error) {
      warn_once(fmt::format("the schedule is not fully reduced: {}", error.what()));
    }
    report_schedule(narrator_, culprit.run);
  }
  const std::string folder = keep_recording(culprit.run, settings_.folder);
  try {
    if (!culprit.run.misuse.empty())
      std::ranges::for_each(settings_.judge->misuses_in(Recording(folder)),
                            [](const std::string& line) { say(line); });
  } catch (const UserError& error) {
    warn_once(error.what());
  }
  say("to see it again: " +
      shell_words(std::array<std::string, 3>{
          "retread", culprit.run.verdict == Verdict::misuse ? "analyze" : "replay", folder}));
}

int Campaign::conduct() {
  std::optional<Interrupted> interrupted;
  try {
    search();
  } catch (const Interrupted& signal) {
    interrupted = signal;
  }
  std::optional<Culprit>& culprit = failure_ ? failure_ : first_finding_;
  const std::optional<std::uint64_t> first =
      team_.meet(culprit ? std::optional(culprit->number) : std::nullopt);
  const bool is_reporter = culprit && culprit->number == first;
  const bool has_failed = first && *first < Team::after_all_runs;
  if (team_.job() == 0 && !has_failed) {
    say(fmt::format("{}{}; {} seen between {}", interrupted ? "interrupted; " : "",
                    describe_passes(team_, start_), counted(coverage_.dependences.size(), "dependence"),
                    counted(coverage_.shared_sites.size(), "shared site")));
  }
  if (!has_failed || is_reporter) {
    const std::string prefix = team_.jobs() == 1 ? "" : fmt::format("job {}: ", team_.job() + 1);
    for (const std::string& line : search_->conclusions()) say(prefix + line);
  }
  if (is_reporter) report(*culprit);
  save_coverage();
  if (settings_.student != nullptr) settings_.student->save(first.has_value());
  if (interrupted && !is_reporter) throw Interrupted{*interrupted};
  return is_reporter ? 1 : 0;
}

int run_campaign(Program program, const CampaignSettings& settings, std::uint64_t jobs) {
  // No search is to end in a refusal, and no refusal is to come once from each job.
  if (!settings.folder.empty()) std::ignore = RecordingWriter(settings.folder, {});
  if (!settings.database.empty() && jobs > 1) load_database(settings.database);
  const RepeatableInput input(settings.origin);
  catch_interruptions();
  Team team(jobs);
  if (const std::optional<int> status = team.disperse()) return *status;
  if (jobs > 1) {
    std::erase_if(program.environment,
                  [](const std::string& entry) { return entry.starts_with("RETREAD_JOB="); });
    program.environment.push_back(fmt::format("RETREAD_JOB={}", team.job() + 1));
  }
  return Campaign(program, input, settings, team).conduct();
}

}  // namespace retread::explorer
