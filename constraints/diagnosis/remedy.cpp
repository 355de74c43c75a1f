// The part of a Diagnosis that heals. It has nothing but the recording: the command is a service that still
// runs.
#include "common/messages.h"
#include "constraints/diagnosis/diagnosis.h"
#include "constraints/log/narration.h"
#include "recorder/in_process/log_reader.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/search/race_trials.h"

namespace retread {
namespace {

constexpr std::chrono::seconds time_to_find_the_races{10};
constexpr std::size_t most_remedies_tried = 64;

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

// From the recording's first event to its crash, or else to its last event.
std::pair<std::uint64_t, std::uint64_t> times_of(const Recording& recording) {
  std::uint64_t first = UINT64_MAX;
  std::uint64_t last = 0;
  std::uint64_t crash = 0;
  for (const Chunk& chunk : index_chunks(recording.events())) {
    LogReader reader({&chunk, 1});
    for (LoggedEvent event; reader.next(event);) {
      first = std::min(first, event.time);
      last = std::max(last, event.time);
      if (event.kind == EventKind::signal &&
          std::cmp_equal(event.object, recording.manifest().ending.value().signal))
        crash = std::max(crash, event.time);
    }
  }
  return {first, crash != 0 ? crash : last};
}

// What a guard would have done in a replay.
struct Holds {
  Candidate* candidate;
  std::uint64_t count;
  // How many of so many holds would fall as close to the failure as the last one, if they had nothing to do
  // with it.
  double by_chance;
};

// Of those that would have held a thread at all.
std::vector<Holds> holds_in_replay(const Recording& recording, const Schedule& schedule,
                                   std::span<Candidate* const> candidates) {
  std::vector<PlacedGuard> guards;
  for (const Candidate* candidate : candidates) guards.push_back({candidate->guard, candidate->facts});
  if (guards.empty()) return {};
  const auto [start, failure] = times_of(recording);
  SharedSession session(Activity::replay);
  session->serial = replay_part(*session).discard_output = true;
  Protection protection(
      session, guards,
      {.enforcement = Enforcement::observe, .observes_until = static_cast<std::int64_t>(failure)});
  replay_as_far_as_it_goes(recording, schedule, session,
                           {[&protection](const Message& message) { protection.hear(message); }, {}});
  protection.harvest();
  std::vector<Holds> all;
  for (std::size_t index = 0; index < guards.size(); ++index) {
    const auto last = static_cast<std::uint64_t>(protection.last_observed(index));
    const std::uint64_t count = protection.count_at(index, Outcome::observed);
    if (last != 0)
      all.push_back({candidates[index], count,
                     static_cast<double>(count) * static_cast<double>(failure - last + 1) /
                         static_cast<double>(failure - start + 1)});
  }
  return all;
}

struct Choice {
  Candidate* candidate = nullptr;
  std::string evidence;
};

Choice by_last_hold(const Recording& recording, const Schedule& schedule, std::vector<Candidate*> suspects) {
  suspects.resize(std::min(suspects.size(), most_remedies_tried));
  const std::vector<Holds> found = holds_in_replay(recording, schedule, suspects);
  if (found.empty()) return {};
  // Damage that the run has been seen to do may show long after.
  const Holds best = std::ranges::min(found, {}, [](const Holds& one) {
    return one.by_chance /
           (one.candidate->suspicion && one.candidate->facts.stake >= Stake::damage ? 100 : 1);
  });
  return {best.candidate, fmt::format("in a replay of the failure, its guard would have held a thread {}",
                                      counted(best.count, "time"))};
}

// Races that no search can put in order have changed what the program did, and did so all the time.
Choice by_last_race(std::span<const Race> races, std::vector<Candidate*> suspects) {
  const auto age = [races](const Candidate* one) { return age_of_last_race(*one, races); };
  std::erase_if(suspects,
                [&age](const Candidate* one) { return one->facts.stake < Stake::split || !age(one); });
  if (suspects.empty())
    throw UserError("it does not replay, and the part that does shows no window around a data race");
  return {std::ranges::min(
              suspects, {},
              [&age](const Candidate* one) { return std::pair(one->facts.stake < Stake::damage, age(one)); }),
          "the failure does not replay, and this data race is the last before the replay diverges"};
}

}  // namespace

std::optional<Cause> Diagnosis::replayed_cause() {
  const SearchResult search =
      search_recording(recording_, {.time_limit = time_to_find_the_races, .stall_limit = {}});
  const Schedule schedule = search.schedule.value_or(search.furthest_schedule);
  if (search.schedule) store_schedule(recording_.folder(), schedule);
  course_.study_failure(recording_, schedule);
  compile();
  std::vector<Candidate*> seen = suspects(false, SIZE_MAX);
  const auto is_known_as = [this](const Candidate* suspect, Standing standing) {
    return std::ranges::any_of(
        course_.known().guards, [&, fix = as_hot_fix(suspect->guard)](const auto& entry) {
          return entry.second.standing == standing && as_hot_fix(entry.first).covers(fix);
        });
  };
  // These have done harm.
  std::erase_if(seen, [&](const Candidate* suspect) { return is_known_as(suspect, Standing::allowed); });
  const auto [chosen, evidence] = search.schedule ? by_last_hold(recording_, schedule, std::move(seen))
                                                  : by_last_race(search.furthest.races, std::move(seen));
  if (chosen == nullptr) return std::nullopt;
  if (is_known_as(chosen, Standing::proven))
    throw UserError("its guard is there already, but came too late or ran out of time");
  Cause cause = cause_in(*chosen, evidence + "; the command has not been run under it");
  GuardFacts facts = chosen->facts;
  facts.standing = Standing::proven;
  facts.recording = recording_.name();
  facts.inner.clear();
  cause.fix = course_.described({{as_hot_fix(chosen->guard), facts}});
  return cause;
}

}  // namespace retread
