#include "constraints/learning/training_runs.h"

#include <filesystem>

#include "common/messages.h"
#include "constraints/learning/trials.h"
#include "constraints/log/narration.h"
#include "runtime/serial/schedule_settings.h"

namespace retread {
namespace {

using namespace std::chrono_literals;
using TrainingClock = std::chrono::steady_clock;

constexpr std::uint64_t gentle_runs = 2;
constexpr std::size_t runs_to_saturate = 3;

class Trainer {
 public:
  Trainer(Course& course, Subject& subject) : course_(course), subject_(subject) {}

  std::optional<Constraints> train(std::uint64_t runs) {
    for (std::uint64_t run = 1; run <= runs; ++run) {
      Subject::Result result = subject_.run({schedule_for(run), trials_.in_force(), 0, &course_});
      const std::string label =
          fmt::format("run {} of {}{}", run, runs, run > gentle_runs ? " (forced switches)" : "");
      say(fmt::format("{}: {}", label,
                      result.passed() ? result.gain : result.failure + "; not learned from"));
      passes_ += result.passed() ? 1 : 0;
      if (result.passed()) continue;
      if (result.timed_out && !subject_.settings().time_limit && passes_ == 0) break;
      const std::size_t proven = trials_.proven_count();
      hold_trials([](const Candidate& one) { return one.suspicion || one.facts.stake >= Stake::damage; });
      // The schedule gets another chance under the new guard.
      if (trials_.proven_count() != proven) --run;
      if (trials_.proven_count() == proven && !first_failure_) first_failure_ = std::move(result);
    }
    if (passes_ == 0) return std::nullopt;
    hold_trials([](const Candidate&) { return true; });
    if (trials_.run_count() != 0)
      say(fmt::format("{} forced windows open", counted(trials_.run_count(), "trial")));
    report_unexplained();
    describe_progress(course_, candidates_);
    Guards guards = guards_of(candidates_);
    for (const PlacedGuard& proven : trials_.in_force()) guards[proven.guard] = proven.facts;
    return course_.learned(guards);
  }

 private:
  [[nodiscard]] ScheduleSettings schedule_for(std::uint64_t run) const {
    ScheduleSettings schedule = subject_.schedule(run, run <= gentle_runs ? 0 : 2 + run % 3);
    // Perhaps the order that a gentle run keeps is the one that fails.
    if (run > gentle_runs && passes_ == 0) {
      schedule.wake_sleepers_early = run % 4 != 3;
      schedule.access_switch_interval = run % 2 == 0 ? 1000 : 0;
    }
    return schedule;
  }

  // All trials together may take a minute, and twice as long as the other runs.
  template <typename Predicate>
  void hold_trials(Predicate is_chosen) {
    candidates_ = course_.training().compile();
    trials_.recall(candidates_);
    std::vector<Candidate*> chosen;
    for (Candidate& candidate : candidates_) {
      if (is_chosen(candidate)) chosen.push_back(&candidate);
    }
    const TrainingClock::time_point now = TrainingClock::now();
    trials_.settle(candidates_, std::move(chosen), now + 1min + 2 * (now - start_ - in_trials_) - in_trials_);
    in_trials_ += TrainingClock::now() - now;
  }

  // Returns the folder's name as seen from the file's. An earlier recording of the same bug stays.
  std::string keep(const Subject::Result& failure, const std::string& name) const {
    namespace fs = std::filesystem;
    const fs::path folder = fs::path(course_.file() + ".failures") / name;
    try {
      fs::create_directories(folder.parent_path());
      if (!fs::exists(folder)) failure.recording.save(folder);
      say("to see it fail: " +
          shell_words(std::array<std::string, 3>{
              "retread", failure.failure == failure.recording.misuse ? "analyze" : "replay", folder}));
      return folder.parent_path().filename() / name;
    } catch (const std::runtime_error& error) {
      warn_once(fmt::format("the recording of the failure could not be kept: {}", error.what()));
      return {};
    }
  }

  void report_bug(std::span<Candidate* const> cure, const Subject::Result& failure) {
    const LogEntry entry = example_of(*cure.front(), course_);
    say(fmt::format(
        "found a bug: with this window forced open the run fails ({}), and under its guard it passes",
        failure.failure));
    std::istringstream story(printable(title_of(entry)) + "\n" + story_of(entry));
    for (std::string line; std::getline(story, line);) say(line);
    const std::string recording = keep(failure, entry.id());
    for (Candidate* candidate : cure) candidate->facts.recording = recording;
  }

  void report_unexplained() {
    std::optional<Subject::Result>& forced = trials_.unexplained();
    if (!forced && (!first_failure_ || trials_.proven_count() != 0)) return;
    const Subject::Result& failure = forced ? *forced : *first_failure_;
    say(fmt::format("warning: a run has failed ({}), and no guard has been found that prevents that",
                    failure.failure));
    keep(failure, fmt::format("unexplained-{}", std::time(nullptr)));
  }

  Course& course_;
  Subject& subject_;
  Trials trials_{subject_, course_.known().guards,
                 [this](auto cure, const auto& failure) { report_bug(cure, failure); }};
  std::vector<Candidate> candidates_;
  std::size_t passes_ = 0;
  std::optional<Subject::Result> first_failure_;
  TrainingClock::time_point start_ = TrainingClock::now();
  TrainingClock::duration in_trials_{};
};

}  // namespace

std::optional<Constraints> learn_from_own_runs(Course& course, Subject& subject, std::uint64_t runs) {
  return Trainer(course, subject).train(runs);
}

void describe_progress(const Course& course, std::span<const Candidate> candidates) {
  if (const std::string reason = course.reason_for_no_sites(); !reason.empty())
    return say("there is nothing to guard in this command: " + reason);
  std::array<std::size_t, 4> windows{};  // by standing
  std::size_t damaging = 0;
  std::size_t dear = 0;
  for (const Candidate& candidate : candidates) {
    const bool is_left_out = candidate.is_dear && candidate.facts.standing != Standing::proven;
    (is_left_out ? dear : windows.at(static_cast<std::size_t>(candidate.facts.standing))) +=
        candidate.windows.size();
    if (!is_left_out && candidate.facts.standing == Standing::tested && candidate.facts.is_wanted())
      damaging += candidate.windows.size();
  }
  say(fmt::format("windows: {} proven to fail, {} tested, {} still untested; 'retread show' lists them",
                  windows[2], windows[1], windows[0]));
  if (damaging != 0)
    say(fmt::format("{} of the tested ones stay guarded, since a test can miss the damage that they do",
                    damaging));
  if (dear != 0)
    say(fmt::format("{} more lie in an interpreter's loop, which is too dear to probe, and have no guard",
                    dear));
  if (const std::size_t left = course.training().unshaped_windows(); left != 0)
    say(fmt::format("{} more are busy ones with little at stake, and have no guard", left));
  say(course.runs_without_news() >= runs_to_saturate
          ? fmt::format(
                "learning has saturated: the last {} runs have shown no new window, so only other input can",
                course.runs_without_news())
          : "learning has not been seen to saturate: more runs may show more windows");
}

}  // namespace retread
