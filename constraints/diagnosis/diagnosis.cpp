#include "constraints/diagnosis/diagnosis.h"

#include <filesystem>
#include "common/messages.h"
#include "constraints/log/narration.h"
#include "explorer/campaign/runner.h"
#include "recorder/recording/module_identity.h"
#include "replayer/debug/destination.h"
#include "replayer/replay.h"

namespace retread {
namespace {

using namespace std::chrono_literals;
using DiagnosisClock = std::chrono::steady_clock;

// A recording with more shared events is training enough.
constexpr At long_trace = 200'000;
constexpr std::size_t most_delays = 6;
constexpr int control_runs = 4;
constexpr std::size_t most_forms = 4;  // of one bug
constexpr std::uint64_t explored_schedules = 200;
constexpr std::chrono::seconds time_to_explore = 10s;
constexpr std::chrono::seconds time_to_search = 15s;
constexpr std::chrono::seconds time_for_trials = 10min;

using ThreadPair = std::pair<ThreadId, ThreadId>;  // the one that should have waited, and the other

std::span<const At> events_at(const Trace& trace, SiteIndex& sites, const Site& site) {
  return sites.contains(site) ? trace.events_at(sites.id_of(site)) : std::span<const At>();
}

std::optional<ThreadPair> overtaker(const Trace& trace, SiteIndex& sites, const Window& window) {
  if (!sites.contains(window.intruder)) return std::nullopt;
  // The word need not have been shared by then, and so may be missing too.
  const bool has_first = sites.contains(window.first);
  const At at = overtaking(trace, has_first ? sites.id_of(window.first) : SiteId::unknown,
                           sites.id_of(window.intruder));
  if (at == 0 && has_first) return std::nullopt;
  return ThreadPair(trace[at].thread, ThreadId::none);
}

// Of a window that was still open when the run ended.
std::optional<ThreadPair> last_intruder(const Trace& trace, SiteIndex& sites, const Guard& guard,
                                        const Window& window) {
  const std::span<const At> openings = events_at(trace, sites, window.first);
  if (openings.empty() || window.first == window.second) return std::nullopt;
  const At opened = openings.back();
  const ThreadId holder = trace[opened].thread;
  const auto closes = [&](At at) { return at > opened && trace[at].thread == holder; };
  if (std::ranges::any_of(events_at(trace, sites, window.second), closes)) return std::nullopt;
  for (const Site& site : guard.sites()) {
    for (const At at : events_at(trace, sites, site)) {
      if (at > opened && trace[at].thread != holder && trace[at].cell == trace[opened].cell)
        return ThreadPair(trace[at].thread, holder);
    }
  }
  return std::nullopt;
}

}  // namespace

Diagnosis::Diagnosis(const std::string& folder, const std::string& file, const Constraints& known,
                     bool may_pass)
    : recording_(open_for_replay(folder)), course_(file, known) {
  const std::optional<Ending>& ending = recording_.manifest().ending;
  if (ending && ending->exit_status() == 0 && !may_pass) {
    throw UserError(fmt::format("{} holds no failure: the recorded run exited with 0", folder),
                    "record a run that fails; a wrong result must show in the exit status");
  }
  std::ignore = BuildCheck(file, known).check(program_of(recording_.manifest()));
}

void Diagnosis::compile() { candidates_ = course_.training().compile(); }

Cause Diagnosis::cause_in(const Candidate& candidate, std::string evidence) {
  Cause cause{example_of(candidate, course_), std::move(evidence)};
  const Suspicion seen = candidate.suspicion.value_or(Suspicion{candidate.example});
  const std::vector<RecordedModule>& modules = recording_.manifest().modules;
  const Constraints sites = course_.described({{candidate.guard, {.windows = {seen.window}}}});
  for (const auto& [thread, site] : {std::pair(seen.other_thread, seen.window.first),
                                     {seen.thread, seen.window.intruder},
                                     {seen.other_thread, seen.window.second}}) {
    if (!sites.modules.contains(site.module)) continue;
    cause.accesses.push_back({thread, sites.modules.at(site.module).path, site.offset,
                              seen.accesses[0].address, sites.facts_of(site).traits});
  }
  for (const Step& access : seen.accesses) {
    // Otherwise it has been seen in another run than the recorded one.
    if (access.logged == 0) continue;
    const Site site = course_.training().sites()[access.site];
    const auto module = std::ranges::find(modules, build_id_text(site.module), &RecordedModule::build_id);
    if (module == modules.end()) continue;
    const Destination destination{
        access.thread,
        access.logged,
        {{access.thread, std::filesystem::path(module->path).filename(), site.offset, access.address}}};
    cause.ways_to_debug += fmt::format("to debug thread {} there: {}\n", number_of(access.thread),
                                       printable(destination.command(recording_.name(), seen.process)));
  }
  return cause;
}

std::vector<Candidate*> Diagnosis::suspects(bool only_seen, std::size_t most) {
  std::vector<Candidate*> found;
  for (Candidate& candidate : candidates_) {
    if (candidate.suspicion || !only_seen) found.push_back(&candidate);
  }
  // Damage may show long after it is done, so it counts for more than being near the end.
  std::ranges::stable_sort(found, {}, [this](const Candidate* one) {
    const auto known = course_.known().guards.find(one->guard);
    const bool is_tested = known != course_.known().guards.end() && !known->second.is_wanted();
    return std::tuple(
        !one->suspicion, is_tested, -static_cast<int>(std::min(one->facts.stake, Stake::damage)),
        one->guard.origin == ViolationKind::premature, one->suspicion ? one->suspicion->before_end : 0);
  });
  found.resize(std::min(found.size(), most));
  return found;
}

// The end of a window, or the access that should have come first, may be missing from the failed run
// altogether.
std::optional<Cause> Diagnosis::unfinished_window() {
  std::optional<Cause> cause;
  for (const auto& [guard, facts] : course_.known().guards) {
    if (!facts.is_wanted() || (cause && facts.standing != Standing::proven)) continue;
    for (const Window& window : facts.windows) {
      for (const Trace& trace : course_.training().failures()) {
        const auto threads = guard.is_order()
                                 ? overtaker(trace, course_.training().sites(), window)
                                 : last_intruder(trace, course_.training().sites(), guard, window);
        if (!threads) continue;
        cause = {entry_for(guard, window, course_.known()),
                 guard.origin == ViolationKind::hot_fix
                     ? fmt::format("a hot-fix in {} forbids this", course_.file())
                     : "not checked: passing runs have always kept this order; --check re-runs the command "
                       "to make sure"};
        std::tie(cause->interleaving.thread, cause->interleaving.other_thread) = *threads;
      }
    }
  }
  return cause;
}

std::optional<Cause> Diagnosis::likeliest_cause() {
  course_.study(recording_, false);
  compile();
  const std::vector<Candidate*> seen = suspects(true, SIZE_MAX);
  for (const Candidate* suspect : seen) {
    for (const auto& [guard, facts] : course_.known().guards) {
      const auto is_its = [suspect](const Window& window) { return suspect->windows.contains(window); };
      if (facts.standing != Standing::proven || std::ranges::none_of(facts.windows, is_its)) continue;
      return cause_in(
          *suspect,
          fmt::format("a {} in {} forbids this",
                      guard.origin == ViolationKind::hot_fix ? "hot-fix" : "proven guard", course_.file()));
    }
  }
  std::optional<Cause> order = unfinished_window();
  if (seen.empty() ||
      (order && (seen.front()->facts.stake < Stake::damage || !order->evidence.starts_with("not"))))
    return order;
  return cause_in(
      *seen.front(),
      fmt::format("not checked: this is the likeliest of {}; --check re-runs the command to make sure",
                  counted(seen.size(), "suspect")));
}

// A short failure has shown little of the program, and a guard must cover every form of its bug.
void Diagnosis::observe_gently(Subject& subject, const Trials& trials) {
  if (std::ranges::any_of(course_.training().failures(),
                          [](const Trace& trace) { return trace.end() > long_trace; }))
    return;
  for (const std::uint32_t interval : {0, 3})
    subject.run({subject.schedule(interval, interval), trials.in_force(), 0, &course_});
}

// Shows what the failure has cut off: the write that a read should have waited for, or the rest of a window.
void Diagnosis::observe_with_delays(Subject& subject, const Trials& trials) {
  std::vector<Briefing> delays;
  for (const Trace& trace : course_.training().failures()) {
    for (const auto& [thread, site] : last_steps(trace)) {
      const Briefing delay{thread, course_.training().sites()[site]};
      const auto is_same = [&delay](const Briefing& one) {
        return one.delayed_thread == delay.delayed_thread && one.delayed_site == delay.delayed_site;
      };
      if (delays.size() < most_delays && std::ranges::none_of(delays, is_same)) delays.push_back(delay);
    }
  }
  // A thread may have failed before it shared anything.
  for (std::uint32_t thread = 1; thread <= most_delays / 2; ++thread)
    delays.push_back({ThreadId{thread + 1}, {}});
  for (const Briefing& delay : delays)
    subject.run({subject.schedule(0, 0), trials.in_force(), 0, &course_, delay});
}

// No serial run can come into the middle of one instruction, or of a call of libc.
void Diagnosis::try_on_all_cores(Subject& subject, Trials& trials, std::size_t most_suspects) {
  const auto count_failures = [&](const Candidate* candidate, int enough) {
    std::vector<PlacedGuard> guards = trials.in_force();
    if (candidate != nullptr) guards.push_back({candidate->guard, candidate->facts});
    int failures = 0;
    for (int run = 0; run < control_runs * (candidate != nullptr ? 3 : 1) && failures < enough; ++run)
      failures += subject.run({std::nullopt, guards}).passed() ? 0 : 1;
    return failures;
  };
  if (count_failures(nullptr, control_runs) < control_runs - 1) return;
  for (Candidate* suspect : suspects(false, most_suspects)) {
    if (suspect->facts.standing != Standing::proven && count_failures(suspect, 1) == 0)
      return trials.accept({&suspect, 1}, {});
  }
}

void Diagnosis::seek_guard(Subject& subject, Trials& trials, std::size_t most_suspects) {
  const std::size_t proven = trials.proven_count();
  const auto settle = [&](bool only_seen) {
    compile();
    trials.recall(candidates_);
    const std::vector<Candidate*> chosen = suspects(only_seen, most_suspects);
    if (!chosen.empty()) say(fmt::format("forcing {} in turn", counted(chosen.size(), "suspect window")));
    trials.settle(candidates_, chosen, DiagnosisClock::now() + time_for_trials, 1);
    return trials.proven_count() != proven;
  };
  if (settle(true)) return;
  observe_with_delays(subject, trials);
  if (!settle(false)) try_on_all_cores(subject, trials, most_suspects);
}

std::pair<std::string, bool> Diagnosis::explore_under(Subject& subject, const Trials& trials) {
  const ServerSettings& server = subject.settings().server;
  if (!server.ready.empty() || server.stop_signal != SIGTERM)
    return {"not checked: the explorer has no --ready or --stop-signal", false};
  if (std::ranges::any_of(trials.in_force(),
                          [](const PlacedGuard& one) { return one.guard.between_processes; }))
    return {"not checked: the explorer does not choose the order of processes", false};
  explorer::Runner runner(subject.program(), subject.input(),
                          {.client = server.client,
                           .working_folder = subject.working_folder(),
                           .prepare = enforcing(trials.in_force(), 1s)});
  explorer::Coverage coverage;
  const explorer::SearchSettings settings;
  const std::unique_ptr<explorer::Search> search = explorer::make_guided(settings, coverage);
  const DiagnosisClock::time_point deadline = DiagnosisClock::now() + time_to_explore;
  std::uint64_t passes = 0;
  const explorer::RunLimits limits{10s + 5 * subject.longest_pass().value_or(0ms), true,
                                   [&] { return passes != 0 && DiagnosisClock::now() >= deadline; }};
  for (std::optional<explorer::Script> script = explorer::Script{};
       script && passes < explored_schedules && !limits.should_end(); script = search->next()) {
    const explorer::Run run = runner.run(*script, coverage.shared_sites, limits);
    if (run.verdict == explorer::Verdict::cut_short) break;
    if (run.failed()) {
      try {
        if (run.verdict != explorer::Verdict::hang)
          course_.study(explorer::StoredRun(run).recording(), false);
      } catch (const UserError& error) {
        warn_once(fmt::format("a failed run does not replay: {}", error.what()));
      }
      return {"not checked: 'retread explore --under' still finds a schedule that fails", true};
    }
    search->passed(run.trace, absorb(coverage, run.trace));
    ++passes;
  }
  return {
      fmt::format("checked: the explorer has found no failure under it in {}", counted(passes, "schedule")),
      false};
}

std::optional<Cause> Diagnosis::proven_cause(const SubjectSettings& settings, std::size_t most_suspects) {
  try {
    course_.study(recording_, false, time_to_search);
  } catch (const UserError& error) {
    // Nothing says that the command, run from its start, has anything to do with that failure.
    if (recording_.manifest().checkpoint) throw;
    say(fmt::format("going by new runs alone, since {}", error.what()));
  }
  Subject subject(program_of(recording_.manifest()), settings, &recording_);
  // The program may have other bugs, which these keep out of the way.
  compile();
  Guards earlier = course_.known().guards;
  std::erase_if(earlier, [this](const auto& entry) {
    const auto is_suspected = [&](const Candidate& one) {
      return one.suspicion && entry.second.windows.contains(one.suspicion->window);
    };
    return entry.second.standing != Standing::proven || std::ranges::any_of(candidates_, is_suspected);
  });
  std::optional<Cause> cause;
  Trials trials(subject, earlier, [&](std::span<Candidate* const> cure, const Subject::Result& failure) {
    if (!cause) cause = cause_in(*cure.front(), "");
    say(failure.passed()
            ? fmt::format(
                  "on all cores the command fails without this guard, and has passed {} times with it",
                  3 * control_runs)
            : fmt::format("with this window forced open the run fails ({}), and under its guard it passes",
                          failure.failure));
  });
  observe_gently(subject, trials);
  for (std::size_t form = 0; form < most_forms; ++form) {
    const std::size_t proven = trials.proven_count();
    const std::vector<PlacedGuard> before = trials.in_force();
    // Another form of the bug may only need a larger guard.
    if (form != 0) compile();
    trials.recall(candidates_);
    if (std::ranges::equal(before, trials.in_force(), {}, &PlacedGuard::guard, &PlacedGuard::guard)) {
      seek_guard(subject, trials, most_suspects);
      if (trials.proven_count() == proven) break;
    }
    if (!cause) continue;
    const auto [evidence, has_failed] = explore_under(subject, trials);
    cause->evidence = evidence;
    if (!has_failed) break;
  }
  if (!cause) return std::nullopt;

  const auto longest_stall = subject.run({std::nullopt, trials.in_force()}).longest_stall;
  const auto wanted_limit = std::chrono::ceil<std::chrono::milliseconds>(2 * longest_stall);
  Guards fix;
  for (PlacedGuard& placed : trials.in_force()) {
    if (earlier.contains(placed.guard)) continue;
    placed.guard.origin = ViolationKind::hot_fix;
    placed.facts.inner.clear();
    if (wanted_limit > Constraints().stall_limit)
      placed.facts.stall_limit =
          std::chrono::milliseconds(std::bit_ceil<std::uint64_t>(wanted_limit.count()));
    fix[placed.guard] = placed.facts;
  }
  cause->fix = course_.described(fix);
  return cause;
}

}  // namespace retread
