#include "replayer/search/race_trials.h"

#include <fmt/core.h>

#include <filesystem>
#include <ranges>

#include "common/messages.h"
#include "recorder/in_process/log_reader.h"
#include "recorder/recording/module_identity.h"
#include "replayer/in_process/replay_part.h"
#include "supervisor/launch/launch.h"
#include "supervisor/symbols/symbols.h"

namespace retread {
namespace {

using namespace std::chrono_literals;
using std::chrono::ceil;
using std::chrono::seconds;

// Runs replays that print nothing, and says how it is getting on.
class Trials {
 public:
  Trials(const Recording& recording, const SearchSettings& settings, std::string purpose)
      : recording_(recording),
        stall_limit_(settings.stall_limit),
        ticks_(settings.for_debugger),
        purpose_(std::move(purpose)) {}

  Trial run(const Schedule& schedule, std::optional<std::uint64_t> find_races_from = {});
  // Sorted. Nothing if the replay does not reach its end.
  std::optional<std::vector<std::uint64_t>> list_differences(const Schedule& schedule);

 private:
  const Recording& recording_;
  std::optional<seconds> stall_limit_;
  bool ticks_;
  std::string purpose_;
  Progress progress_{5s};
  std::size_t count_ = 0;
  std::optional<std::vector<std::uint64_t>> differences_;
};

Trial Trials::run(const Schedule& schedule, std::optional<std::uint64_t> find_races_from) {
  SharedSession session(Activity::replay);
  replay_part(*session).discard_output = true;
  Trial trial;
  ++count_;
  differences_.emplace();
  ReplaySettings settings{
      {}, stall_limit_, [&] {
        progress_.update(fmt::format("{}: trial {} has replayed {}", purpose_, count_,
                                     counted(replay_part(*session).replay_progress, "event")));
      }};
  settings.on_message = [&](const Message& message) {
    if (const auto race = carried_by<Race>(message, MessageKind::observer)) trial.races.push_back(*race);
    if (const auto difference = carried_by<std::uint64_t>(message, MessageKind::observer))
      differences_->push_back(*difference);
  };
  if (find_races_from) {
    session->serial = true;
    session->watcher = Watcher::race_finder;
    replay_part(*session).find_races_from = *find_races_from;
  } else if (ticks_) {
    session->ticking = Ticking::checks_writes;
  }
  if (!stall_limit_) {
    const bool dense = find_races_from || schedule.counts_steps;
    settings.stall_limit = dense ? 10s + ceil<seconds>(length_of(recording_) * 100)
                                 : 1s + ceil<seconds>(length_of(recording_) * 4);
  }
  try {
    replay_once(recording_, schedule, session, settings);
    trial.succeeded = true;
  } catch (const Diverged& divergence) {
    trial.stalled = divergence.stalled();
    trial.process = replay_part(*session).diverged_process - 1;
    trial.events = replay_part(*session).diverged_after;
    trial.divergence = divergence.what();
    trial.in_written_data = divergence.in_written_data();
  }
  if (session->mailbox.dropped() != 0) differences_.reset();
  return trial;
}

std::optional<std::vector<std::uint64_t>> Trials::list_differences(const Schedule& schedule) {
  if (!run(schedule).succeeded || !differences_) return std::nullopt;
  std::ranges::sort(*differences_);
  return std::move(differences_);
}

std::string describe(const Recording& recording, Symbols& symbols, const RacingAccess& access) {
  const auto& modules = recording.manifest().modules;
  const auto module =
      std::ranges::find(modules, build_id_text(access.site.module), &RecordedModule::build_id);
  if (module == modules.end()) return "a call to free";
  const std::vector<SourceFrame> frames = symbols.frames_at(module->path, access.site.offset);
  std::string place = frames.empty() ? "" : frames.front().source.brief();
  if (place.empty())
    place =
        fmt::format("{}+{:#x}", std::filesystem::path(module->path).filename().string(), access.site.offset);
  return fmt::format("the {} at {}", access.writes ? "write" : "read", place);
}

}  // namespace

bool may_hold_races(const Recording& recording) {
  return !recording.manifest().serial &&
         std::ranges::any_of(index_chunks(recording.events(), MappedFile::release),
                             [](const Chunk& chunk) { return chunk.thread != ThreadId::main; });
}

SearchResult search_recording(const Recording& recording, const SearchSettings& settings) {
  const seconds limit = settings.time_limit.value_or(30s + ceil<seconds>(length_of(recording) * 100));
  const auto deadline = std::chrono::steady_clock::now() + limit;
  Trials trials(recording, settings,
                fmt::format("{}, for about {} s at most",
                            settings.for_debugger ? "finding an order of the threads that replays"
                                                  : "searching for the order of the data races",
                            limit.count()));
  return search_races(
      [&](Schedule schedule, std::optional<std::uint64_t> find_races_from) {
        schedule.data_check = settings.data_check();
        return trials.run(schedule, find_races_from);
      },
      [&] { return std::chrono::steady_clock::now() >= deadline; },
      recording.manifest().in_turns ? SegmentPolicy::early : SegmentPolicy::late);
}

std::optional<Schedule> excuse_uninitialised_data(const Recording& recording,
                                                  const SearchSettings& settings) {
  Trials trials(recording, settings, "looking for uninitialised memory in the written data");
  const bool threaded = may_hold_races(recording);
  const auto keep_common = [](std::vector<std::uint64_t>& some, const std::vector<std::uint64_t>& others) {
    std::erase_if(some, [&](std::uint64_t one) { return !std::ranges::binary_search(others, one); });
  };
  // What the probes themselves leave on the stack is the same under any stain, but not without them. The
  // stain is another one too, since a watcher leaves bytes of its own, which may equal the first.
  Schedule schedule{threaded ? SegmentPolicy::early : SegmentPolicy::free, false, {}, DataCheck::list_again};
  const auto unprobed = trials.list_differences(schedule);
  schedule.data_check = DataCheck::list;
  auto steady = threaded || !unprobed ? std::nullopt : trials.list_differences(schedule);
  if (steady) keep_common(*steady, *unprobed);
  // Only dense probes can stain the stack right up to the program's own frames.
  if (!steady || !steady->empty()) {
    schedule.counts_steps = true;
    steady = trials.list_differences(schedule);
    // The probes do not see a race inside libc, but data that changes with the order of the threads has one.
    if (!steady ||
        (threaded && trials.list_differences({SegmentPolicy::late, true, {}, DataCheck::list}) != steady))
      return std::nullopt;
    if (unprobed) keep_common(*steady, *unprobed);
  }
  schedule.data_check = DataCheck::excuse_unsteady;
  schedule.steady_differences = std::move(*steady);
  return schedule;
}

bool differs_in_data(const Recording& recording, const Schedule& schedule, const SearchSettings& settings) {
  return Trials(recording, settings, "checking the replay").run(schedule).in_written_data;
}

std::string describe_failed_search(const Recording& recording, const SearchResult& result) {
  constexpr std::size_t most_named = 3;
  Symbols symbols;
  std::vector<std::string> named;
  for (const Race& race : std::views::reverse(result.furthest.races)) {
    const auto [one, other] =
        std::minmax({describe(recording, symbols, race.first), describe(recording, symbols, race.second)});
    const std::string text = fmt::format("{} races with {}", other, one);
    if (std::ranges::find(named, text) == named.end()) named.push_back(text);
    if (named.size() == most_named) break;
  }
  std::string text = fmt::format("; {} of the threads did no better", counted(result.trials, "other order"));
  for (const std::string& race : named) text += (&race == named.data() ? "; just before, " : ", and ") + race;
  return text;
}

}  // namespace retread
