// The part of a Diagnosis that heals. It has nothing but the recording: the command is a service that still
// runs.
#include "common/messages.h"
#include "constraints/diagnosis/diagnosis.h"
#include "constraints/log/narration.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/search/race_trials.h"

namespace retread {
namespace {

constexpr std::chrono::seconds time_to_find_the_races{10};
constexpr std::size_t most_remedies_tried = 16;

Guard as_hot_fix(Guard guard) {
  guard.origin = ViolationKind::hot_fix;
  return guard;
}

// In the number of events before the divergence. Nothing if the guard has no part in any of the races.
std::optional<std::uint64_t> age_of_last_race(const Candidate& candidate, std::span<const Race> races) {
  std::set<Site> sites;
  for (const Window& window : candidate.windows) sites.insert({window.first, window.second, window.intruder});
  std::optional<std::uint64_t> youngest;
  for (const Race& race : races) {
    if (sites.contains(race.first.site) && sites.contains(race.second.site))
      youngest = std::min(youngest.value_or(race.age), race.age);
  }
  return youngest;
}

}  // namespace

std::optional<std::pair<Candidate*, std::uint64_t>> Diagnosis::first_to_hold(
    std::span<Candidate* const> candidates, const Schedule& schedule) {
  if (candidates.empty()) return std::nullopt;
  std::vector<PlacedGuard> guards;
  for (const Candidate* candidate : candidates) guards.push_back({candidate->guard, candidate->facts});
  SharedSession session(Activity::replay);
  session->serial = replay_part(*session).discard_output = true;
  Protection protection(session, guards, {.enforcement = Enforcement::observe});
  replay_as_far_as_it_goes(recording_, schedule, session,
                           {[&protection](const Message& message) { protection.hear(message); }, {}});
  protection.harvest();
  for (std::size_t index = 0; index < guards.size(); ++index) {
    const std::uint64_t holds = protection.count_at(index, Outcome::observed);
    if (std::getenv("HEAL_DEBUG"))
      say(fmt::format(
          "suspect stake {} holds {} before_end {} origin {}\n{}", (int)candidates[index]->facts.stake, holds,
          candidates[index]->suspicion ? candidates[index]->suspicion->before_end : 0,
          (int)candidates[index]->guard.origin, story_of(example_of(*candidates[index], course_))));
    if (holds != 0) return std::pair(candidates[index], holds);
  }
  return std::nullopt;
}

std::optional<Cause> Diagnosis::replayed_cause() {
  const SearchResult search =
      search_recording(recording_, {.time_limit = time_to_find_the_races, .stall_limit = {}});
  const Schedule schedule = search.schedule.value_or(search.furthest_schedule);
  if (search.schedule) store_schedule(recording_.folder(), schedule);
  course_.study_failure(recording_, schedule);
  compile();
  std::vector<Candidate*> seen = suspects(search.schedule.has_value(), SIZE_MAX);
  // One that is in force has not helped, and one that is allowed has done harm.
  std::erase_if(seen, [this](const Candidate* suspect) {
    return std::ranges::any_of(course_.known().guards, [fix = as_hot_fix(suspect->guard)](const auto& entry) {
      return entry.second.standing >= Standing::proven && as_hot_fix(entry.first).covers(fix);
    });
  });
  if (!search.schedule) {
    // Races that no search can put in order have changed what the program did, and did so all the time.
    const auto age = [&search](const Candidate* one) {
      return age_of_last_race(*one, search.furthest.races);
    };
    std::erase_if(seen,
                  [&age](const Candidate* one) { return one->facts.stake < Stake::damage || !age(one); });
    std::ranges::stable_sort(seen, {}, age);
  }
  seen.resize(std::min(seen.size(), most_remedies_tried));
  const auto found = first_to_hold(seen, schedule);
  if (!found) return std::nullopt;

  const auto [chosen, holds] = *found;
  Cause cause = cause_in(
      *chosen,
      fmt::format("{}, its guard would have held a thread {}; the command has not been run under it",
                  search.schedule ? "in a replay of the failure"
                                  : "the failure does not replay, because of this data race; up to there",
                  counted(holds, "time")));
  GuardFacts facts = chosen->facts;
  facts.standing = Standing::proven;
  facts.recording = recording_.name();
  facts.inner.clear();
  cause.fix = course_.described({{as_hot_fix(chosen->guard), facts}});
  return cause;
}

}  // namespace retread
