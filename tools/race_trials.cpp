#include "tools/race_trials.h"

#include <fmt/core.h>

#include <cstring>
#include <filesystem>
#include <ranges>

#include "common/messages.h"
#include "recorder/log_reader.h"
#include "recorder/recording/module_identity.h"
#include "tools/symbols.h"

namespace retread {
namespace {

using namespace std::chrono_literals;
using std::chrono::ceil;
using std::chrono::seconds;

Trial run_trial(const Recording& recording, const Schedule& schedule,
                std::optional<std::uint64_t> find_races_from, std::optional<seconds> stall_limit) {
  SharedSession session(Activity::replay);
  session->discard_output = true;
  Trial trial;
  ReplaySettings settings{{}, stall_limit};
  if (find_races_from) {
    session->serial = true;
    session->watcher = Watcher::race_finder;
    session->find_races_from = *find_races_from;
    settings.on_message = [&trial](const Message& message) {
      if (message.kind != MessageKind::observer || message.size != sizeof(Race)) return;
      std::memcpy(static_cast<void*>(&trial.races.emplace_back()), message.bytes.data(), sizeof(Race));
    };
  }
  if (!stall_limit) {
    const bool dense = find_races_from || schedule.counts_steps;
    settings.stall_limit = dense ? 10s + ceil<seconds>(length_of(recording) * 100)
                                 : 1s + ceil<seconds>(length_of(recording) * 4);
  }
  try {
    replay_once(recording, schedule, session, settings);
    trial.succeeded = true;
  } catch (const Diverged& divergence) {
    trial.stalled = divergence.stalled();
    trial.process = session->diverged_process - 1;
    trial.events = session->diverged_after;
    trial.divergence = divergence.what();
    trial.in_written_data = divergence.in_written_data();
  }
  return trial;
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

// The code in a checkpoint has no probes to find races with, or to place single accesses by.
SearchResult try_policies(const Recording& recording, const SearchSettings& settings) {
  SearchResult result;
  for (const SegmentPolicy policy : {SegmentPolicy::early, SegmentPolicy::late}) {
    Schedule schedule;
    schedule.policy = policy;
    schedule.ignores_written_data = settings.ignores_written_data;
    const Trial trial = run_trial(recording, schedule, std::nullopt, settings.stall_limit);
    if (trial.succeeded) return {.schedule = schedule, .furthest = {}};
    if (result.trials++ == 0 || trial.events > result.furthest.events) result.furthest = trial;
  }
  return result;
}

}  // namespace

bool may_hold_races(const Recording& recording) {
  return !recording.manifest().serial &&
         std::ranges::any_of(index_chunks(recording.events(), MappedFile::release),
                             [](const Chunk& chunk) { return chunk.thread != ThreadId::main; });
}

SearchResult search_recording(const Recording& recording, const SearchSettings& settings) {
  if (recording.manifest().checkpoint) return try_policies(recording, settings);
  const auto deadline = std::chrono::steady_clock::now() +
                        settings.time_limit.value_or(30s + ceil<seconds>(length_of(recording) * 100));
  Progress progress;
  std::size_t trials = 0;
  return search_races(
      [&](Schedule schedule, std::optional<std::uint64_t> find_races_from) {
        schedule.ignores_written_data = settings.ignores_written_data;
        progress.update(fmt::format("searching for the order of the data races, in trial {}", ++trials));
        return run_trial(recording, schedule, find_races_from, settings.stall_limit);
      },
      [&] { return std::chrono::steady_clock::now() >= deadline; });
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
