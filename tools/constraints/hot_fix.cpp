#include "tools/constraints/hot_fix.h"

#include <fmt/core.h>

#include "common/messages.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/violation_log.h"
#include "tools/constraints/annotate.h"
#include "tools/constraints/commands.h"
#include "tools/constraints/lesson.h"
#include "tools/constraints/narration.h"
#include "tools/replay.h"

namespace retread {
namespace {

constexpr int control_runs = 4;
constexpr int confirming_runs = 10;
constexpr std::chrono::milliseconds stall_limit_on_trial{1000};

// The rule's sites, and the wrappers through which a lock's site is found.
Constraints needed_for(const Rule& rule, const Constraints& source) {
  Constraints needed;
  needed.rules = {rule};
  const std::set<Site> sites = rule.sites();
  const bool has_calls =
      std::ranges::any_of(sites, [&](const Site& site) { return source.facts_of(site).has(trait_call); });
  for (const auto& [site, facts] : source.sites) {
    if (sites.contains(site)) {
      needed.sites[site] = facts;
    } else if (has_calls && facts.has(trait_wrapper)) {
      SiteFacts& wrapper = needed.sites[site];
      wrapper.traits = trait_wrapper;
      wrapper.frame = facts.frame;
      wrapper.anchor = facts.anchor;
    }
  }
  for (const BuildId& module : needed.modules_named()) needed.modules[module] = source.modules.at(module);
  return needed;
}

}  // namespace

// Puts fixes to the test. One passes if the command fails without it and passes with it, time after time, and
// if it made a difference by holding a thread until the other had done, not by using up its limit.
class Diagnosis::Trial {
 public:
  Trial(Reruns& reruns, Constraints earlier_fixes)
      : reruns_(reruns), earlier_fixes_(std::move(earlier_fixes)) {
    recurs_ = fails_every_time(earlier_fixes_, {});
    say(recurs_ ? fmt::format("the failure recurs in each of {} re-runs", control_runs)
                : "the failure does not recur by itself, so re-runs will be steered into each suspect "
                  "interleaving");
  }

  // Returns the evidence, and sets the rule's stall limit.
  std::optional<std::string> test(Constraints& fix, const Site& pause) {
    Rule rule = *fix.rules.begin();
    Constraints with = earlier_fixes_;
    with.merge(fix);
    PlanSettings settings;
    if (!recurs_) {
      settings.provocation = {pause, rule.regions[1].from};
      Constraints without = with;
      without.rules = earlier_fixes_.rules;
      if (!fails_every_time(without, settings)) return std::nullopt;
    }
    with.stall_limit = stall_limit_on_trial;
    Reruns::Result sum;
    // Steering must not be what the fix depends on, so the last runs go without.
    for (int run = 0; run < confirming_runs + (recurs_ ? 0 : control_runs); ++run) {
      const Reruns::Result result = reruns_.under(with, run < confirming_runs ? settings : PlanSettings());
      if (!result.passed || result.unresolved != 0) return std::nullopt;
      sum.stalls += result.stalls;
      if (recurs_ || run >= confirming_runs)
        sum.longest_stall = std::max(sum.longest_stall, result.longest_stall);
    }
    if (sum.stalls == 0) return std::nullopt;
    const auto wanted = std::chrono::ceil<std::chrono::milliseconds>(2 * sum.longest_stall);
    if (wanted > Constraints().stall_limit)
      rule.stall_limit = std::chrono::milliseconds(std::bit_ceil(static_cast<std::uint64_t>(wanted.count())));
    fix = needed_for(rule, fix);
    const std::string stall =
        fmt::format("; the longest stall was {:.1f} ms",
                    std::chrono::duration<double, std::milli>(sum.longest_stall).count());
    return fmt::format("checked: {0} of {0} {1} failed without the rule and 0 of {2} with it{3}",
                       control_runs, recurs_ ? "re-runs" : "steered re-runs", confirming_runs,
                       recurs_ ? stall : "");
  }

 private:
  bool fails_every_time(const Constraints& constraints, const PlanSettings& settings) {
    for (int run = 0; run < control_runs; ++run) {
      if (reruns_.under(constraints, settings).passed) return false;
    }
    return true;
  }

  Reruns& reruns_;
  Constraints earlier_fixes_;
  bool recurs_ = false;
};

std::string Cause::describe() const {
  const Rule& rule = *fix.rules.begin();
  const Site& site = rule.regions[1].access;
  const std::optional<Site> other =
      rule.kind == RuleKind::order ? std::nullopt : std::optional(rule.regions[0].access);
  LogEntry entry{.kind = rule.kind == RuleKind::nesting ? ViolationKind::lock_order : rule.origin,
                 .thread = thread,
                 .other_thread = other_thread,
                 .site = LoggedPlace::of(site, fix)};
  if (other) entry.other = LoggedPlace::of(*other, fix);
  for (const Site& due : awaited_by(rule.origin, site, other, fix))
    entry.awaited.push_back(LoggedPlace::of(due, fix));
  return printable(title_of(entry)) + "\n" + story_of(entry);
}

Diagnosis::Diagnosis(const std::string& folder, std::string file, const Constraints& known, bool may_pass)
    : recording_(open_for_replay(folder)), file_(std::move(file)), known_(known) {
  const std::optional<Ending>& ending = recording_.manifest().ending;
  if (ending && ending->exit_status() == 0 && !may_pass) {
    throw UserError(fmt::format("{} holds no failure: the recorded run exited with 0", folder),
                    "record a run that fails; a wrong result must show in the exit status");
  }
  const Program program = program_of(recording_.manifest());
  std::ignore = BuildCheck(file_, known).check(program);
  replay(recording_, [&](const Schedule& schedule) {
    SharedSession session(Activity::replay);
    session->discard_output = true;
    Lesson lesson(session, file_, known, {.traces = true});
    ReplaySettings settings;
    settings.on_message = [&lesson](const Message& message) { lesson.note(message); };
    const int status = replay_once(recording_, schedule, session, settings);
    failure_ = lesson.trace();
    seen_ = lesson.finish(program);
    return status;
  });
  seen_.merge(known);
  if (failure_.is_threaded()) suspects_ = find_suspects(failure_, known);
}

Constraints Diagnosis::constraints_for(const Fix& fix) const {
  Constraints source = seen_;
  for (const auto& [site, facts] : fix.sites) source.sites[site] = facts;
  Constraints constraints = needed_for(fix.rule, source);
  constraints.sites[fix.pause] = fix.sites.at(fix.pause);
  constraints.modules[fix.pause.module] = seen_.modules.at(fix.pause.module);
  annotate(constraints);
  return constraints;
}

Cause Diagnosis::cause_of(const Suspect& suspect, Constraints fix, std::string evidence) const {
  Cause cause{std::move(fix), failure_[suspect.step].thread, ThreadId::none, std::move(evidence)};
  if (suspect.kind != Suspect::Kind::unprepared) cause.other_thread = failure_[suspect.other].thread;
  return cause;
}

bool Diagnosis::concerns(const Rule& rule, const Suspect& suspect) const {
  const auto is_near = [this](std::size_t step, const Site& site) {
    return std::ranges::any_of(failure_.episode_of(step),
                               [&](std::size_t near) { return failure_[near].site == site; });
  };
  if (rule.origin != ViolationKind::hot_fix || !is_near(suspect.step, rule.regions[1].access)) return false;
  const bool is_order = suspect.kind == Suspect::Kind::unprepared || suspect.kind == Suspect::Kind::overtook;
  if (rule.kind == RuleKind::order || !rule.regions[0].to) return is_order;
  return !is_order && is_near(suspect.other, rule.regions[0].access);
}

std::optional<Cause> Diagnosis::known_cause() const {
  for (const Suspect& suspect : likeliest_suspects()) {
    for (const Rule& rule : known_.rules) {
      if (concerns(rule, suspect))
        return cause_of(suspect, needed_for(rule, known_),
                        fmt::format("a hot-fix in {} forbids this", file_));
    }
  }
  return std::nullopt;
}

std::optional<Cause> Diagnosis::likeliest_cause() const {
  for (const Suspect& suspect : likeliest_suspects()) {
    const std::vector<Fix> fixes = fixes_for(suspect, failure_, RunTrace(), known_);
    if (fixes.empty()) continue;
    return cause_of(
        suspect, constraints_for(fixes.front()),
        fmt::format("not checked: this is the likeliest of {}; --check re-runs the command to make sure",
                    counted(suspects_.size(), "suspect")));
  }
  return std::nullopt;
}

std::optional<Cause> Diagnosis::proven_cause(const RerunSettings& settings, std::size_t most_suspects) {
  if (suspects_.empty()) return std::nullopt;
  // The program may have other bugs, which these keep out of the way.
  Constraints earlier_fixes;
  for (const Rule& rule : known_.rules) {
    const auto is_concerned = [&](const Suspect& suspect) { return concerns(rule, suspect); };
    if (rule.origin == ViolationKind::hot_fix && std::ranges::none_of(suspects_, is_concerned))
      earlier_fixes.merge(needed_for(rule, known_));
  }
  for (auto& [site, facts] : earlier_fixes.sites) facts.traits &= ~Traits{trait_shared};
  annotate(earlier_fixes);

  Reruns reruns(recording_, settings);
  Trial trial(reruns, std::move(earlier_fixes));
  std::set<Rule> tried;
  const std::size_t count = std::min(most_suspects, suspects_.size());
  for (std::size_t number = 1; number <= count; ++number) {
    const Suspect& suspect = suspects_[number - 1];
    TracedRun delayed;
    if (suspect.kind != Suspect::Kind::deadlock)
      delayed = reruns.traced(delay_for(suspect, failure_), file_, seen_);
    seen_.merge(delayed.facts);
    std::vector<Fix> fixes = fixes_among(delayed.facts, failure_);
    const std::size_t learned = fixes.size();
    std::ranges::move(fixes_for(suspect, failure_, delayed.trace, known_), std::back_inserter(fixes));
    for (const Fix& fix : fixes) {
      if (!tried.insert(fix.rule).second) continue;
      Constraints candidate = constraints_for(fix);
      const std::string place = candidate.place_of(fix.rule.regions[1].access);
      if (std::optional<std::string> evidence = trial.test(candidate, fix.pause)) {
        if (&fix < fixes.data() + learned)
          return Cause{.fix = std::move(candidate), .evidence = std::move(*evidence)};
        return cause_of(suspect, std::move(candidate), std::move(*evidence));
      }
      say(fmt::format("suspect {} of {}: {} rule for {} does not remove the failure", number, count,
                      fix.rule.kind == RuleKind::order ? "an order" : "an exclusion", place));
    }
  }
  return std::nullopt;
}

int learn_hot_fix(const std::string& folder, const std::string& file, const RerunSettings& settings,
                  std::size_t most_suspects) {
  const Constraints known = load_constraints_to_extend(file);
  const std::optional<Cause> cause =
      Diagnosis(folder, file, known, !settings.server.client.empty()).proven_cause(settings, most_suspects);
  if (!cause) {
    say(fmt::format(
        "found no dependence whose absence removes the failure in {}, so nothing was written to {}", folder,
        file));
    say("re-runs need the program's input files, and get this command's stdin; a server needs --client");
    return 1;
  }
  fmt::print("{}", cause->describe());
  std::fflush(stdout);
  say(cause->evidence);
  const Rule& found = *cause->fix.rules.begin();
  update_constraints_file(file, [&](Constraints& constraints) {
    const auto is_same = [&](const Rule& rule) {
      return rule.origin == found.origin && rule.kind == found.kind && rule.regions == found.regions;
    };
    if (std::ranges::none_of(constraints.rules, is_same)) constraints.merge(cause->fix);
  });
  say(fmt::format("{} now holds this hot-fix", file));
  return 0;
}

int run_explain(Arguments arguments) {
  Options options({.command = "explain",
                   .usages = {"DIR [-c FILE] [--check]"},
                   .description =
                       "Prints the untested interleaving behind a recorded failure. It only replays, unless\n"
                       "--check is given. Exits with 1 if it finds none.",
                   .example = "retread explain crash-7 -c server.constraints"});
  std::string file;
  bool check = false;
  RerunSettings settings;
  options.text("constraints,c", "FILE", file, "what passing runs have shown, and any hot-fixes");
  options.flag("check", check, "prove the cause by running the command again, as 'learn --avoid' does");
  settings.server.add_options(options);
  const std::string folder = options.parse_operand(arguments, "DIR");
  settings.server.check(options);
  if (!check && !settings.server.client.empty()) options.reject("--client goes with --check");

  const Constraints known = file.empty() ? Constraints() : load_constraints(file);
  Diagnosis diagnosis(folder, file, known, !settings.server.client.empty());
  std::optional<Cause> cause =
      check ? diagnosis.proven_cause(settings, default_most_suspects) : diagnosis.known_cause();
  if (!cause && !check) cause = diagnosis.likeliest_cause();
  if (!cause) {
    say(fmt::format("found no interleaving that explains the failure in {}", folder));
    if (!check)
      say("an access that never happened is known only from passing runs: give -c FILE, or --check");
    return 1;
  }
  fmt::print("{}{}\n", cause->describe(), printable(cause->evidence));
  return 0;
}

}  // namespace retread
