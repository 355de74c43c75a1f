#include "tools/constraints/training_runs.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "common/messages.h"
#include "recorder/recording/manifest.h"
#include "tools/constraints/lesson.h"
#include "tools/constraints/repeatable_input.h"
#include "tools/explore/learning.h"
#include "tools/explore/runner.h"
#include "tools/replay_run.h"

namespace retread {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t opening_gentle_runs = 2;
constexpr std::chrono::milliseconds first_time_limit = 10min;
constexpr const char* deadlocked = "deadlocked";
constexpr const char* out_of_time = "ran out of time";

// For the runs that the explorer does not make.
ScheduleSettings schedule_for(std::uint64_t seed, std::uint64_t run, bool forced, bool none_passed) {
  ScheduleSettings schedule{
      .seed = seed * 0x9e37'79b9'7f4a'7c15 + run, .skip_idle_time = true, .end_on_deadlock = true};
  if (!forced) return schedule;
  // Frequent switches, so that a program that cannot bear them soon shows it.
  schedule.sync_switch_interval = 2 + run % 3;
  schedule.wake_sleepers_early = run % 4 != 3;
  // A switch between two plain accesses is harmful more often than not, so it is the last resort.
  if (none_passed && run % 2 == 0) schedule.access_switch_interval = 1000;
  return schedule;
}

// Empty if the run passed.
std::string failure_of(const RunResult& result) {
  if (!result.deadlocks.empty()) return deadlocked;
  if (result.timed_out) return out_of_time;
  return result.wait_status == 0 ? "" : Ending::from_wait_status(result.wait_status).description();
}

class Trainer {
 public:
  Trainer(const Program& program, const Constraints& known, const TrainingSettings& settings)
      : program_(program), known_(known), settings_(settings) {}

  std::optional<Constraints> train() {
    for (std::uint64_t run = 1; run <= settings_.runs; ++run) {
      // Without a gentle pass, forced runs are all there is to learn from.
      const bool forced = run > opening_gentle_runs && (!fragile_ || gentle_passes_ == 0);
      if (run_once(run, forced)) continue;
      if (forced && gentle_passes_ != 0) set_forced_runs_aside();
      if (timed_out_ && !settings_.time_limit && gentle_passes_ + forced_passes_ == 0) break;
    }
    if (gentle_passes_ + forced_passes_ == 0) return std::nullopt;
    gentle_.merge(forced_);
    return gentle_;
  }

 private:
  [[nodiscard]] std::chrono::milliseconds time_limit() const {
    if (settings_.time_limit) return *settings_.time_limit;
    if (gentle_passes_ + forced_passes_ == 0) return first_time_limit;
    return 10s + 10 * std::chrono::ceil<std::chrono::milliseconds>(longest_pass_);
  }

  struct Outcome {
    std::string failure;  // empty if the run passed
    bool timed_out = false;
    std::chrono::nanoseconds duration{};
    Constraints learned{};
  };

  // The learner watches the run itself.
  Outcome run_directly(const Constraints& before, const ScheduleSettings& schedule) {
    SharedSession session(Activity::record);
    Lesson lesson(session, settings_.file, before);
    session->schedule = schedule;
    const File input = input_.open();
    LaunchSettings launching;
    launching.custody = Custody::first_process;
    launching.process.input = input.get();
    launching.process.output = launching.process.errors = no_output_.get();
    launching.process.core_dumps = false;
    launching.time_limit = time_limit();
    launching.on_message = [&lesson](const Message& message) { lesson.note(message); };

    const RunResult result = (settings_.launcher ? settings_.launcher : launch)(program_, session, launching);

    if (!result.failures.empty()) throw UserError(result.failures.front());
    Outcome outcome{failure_of(result), result.timed_out, result.duration};
    if (outcome.failure.empty()) outcome.learned = lesson.finish(program_);
    return outcome;
  }

  // The explorer makes the run, and the learner watches its replay.
  Outcome run_explored(const Constraints& before, const explorer::Script& script) {
    if (!runner_) runner_.emplace(program_, input_);
    const explorer::Run run = runner_->run(script, coverage_.shared_sites, {time_limit()});
    search_->passed(run.trace, absorb(coverage_, run.trace));
    Outcome outcome{"", run.verdict == explorer::Verdict::hang, run.ending.duration};
    if (run.failed()) {
      outcome.failure = outcome.timed_out                            ? out_of_time
                        : run.verdict == explorer::Verdict::deadlock ? deadlocked
                                                                     : run.ending.description();
      return outcome;
    }
    try {
      outcome.learned = explorer::learn_from(run, program_, settings_.file, before);
    } catch (const Diverged& divergence) {
      warn_once(fmt::format("switching at random from here on, since a run does not replay: {}",
                            divergence.what()));
      explores_ = false;
    }
    return outcome;
  }

  Outcome make_run(std::uint64_t run, bool forced, const Constraints& before) {
    // The last gentle run shows the search what is shared.
    if (explores_ && run == opening_gentle_runs) return run_explored(before, {});
    if (const std::optional<explorer::Script> script = explores_ && forced ? search_->next() : std::nullopt) {
      return run_explored(before, *script);
    }
    return run_directly(before,
                        schedule_for(settings_.seed, run, forced, gentle_passes_ + forced_passes_ == 0));
  }

  bool run_once(std::uint64_t run, bool forced) {
    Constraints before = known_;
    before.merge(gentle_);
    before.merge(forced_);
    const Outcome outcome = make_run(run, forced, before);
    timed_out_ = outcome.timed_out;
    const std::string label =
        fmt::format("run {} of {}{}", run, settings_.runs, forced ? " (forced switches)" : "");
    if (!outcome.failure.empty()) {
      say(fmt::format("{}: {}; not learned from", label, outcome.failure));
      return false;
    }
    (forced ? forced_ : gentle_).merge(outcome.learned);
    ++(forced ? forced_passes_ : gentle_passes_);
    longest_pass_ = std::max(longest_pass_, outcome.duration);
    Constraints after = before;
    after.merge(outcome.learned);
    say(fmt::format("{}: {}", label, describe_gain(before, after)));
    return true;
  }

  void set_forced_runs_aside() {
    if (forced_passes_ != 0) {
      say(fmt::format("the program depends on its schedule; setting aside {} that may have passed by luck",
                      counted(forced_passes_, "run with forced switches", "runs with forced switches")));
    }
    fragile_ = true;
    forced_ = {};
    forced_passes_ = 0;
  }

  const Program& program_;
  const Constraints& known_;
  const TrainingSettings& settings_;
  const RepeatableInput input_;
  const File no_output_ = open_file("/dev/null", O_WRONLY);
  bool explores_ = !settings_.launcher && settings_.runs > opening_gentle_runs;
  const explorer::SearchSettings search_settings_{.seed = settings_.seed};
  explorer::Coverage coverage_;
  std::unique_ptr<explorer::Search> search_ = explorer::make_guided(search_settings_, coverage_);
  std::optional<explorer::Runner> runner_;
  Constraints gentle_;
  Constraints forced_;
  std::size_t gentle_passes_ = 0;
  std::size_t forced_passes_ = 0;
  std::chrono::nanoseconds longest_pass_{};
  bool fragile_ = false;
  bool timed_out_ = false;
};

}  // namespace

std::optional<Constraints> learn_from_own_runs(const Program& program, const Constraints& known,
                                               const TrainingSettings& settings) {
  return Trainer(program, known, settings).train();
}

}  // namespace retread
