#include "analysis/replays.h"

#include "common/messages.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/replay.h"

namespace retread::analysis {
namespace {

using namespace std::chrono_literals;

bool is_in_openmp(const Operation& operation) {
  return !operation.stack.empty() && operation.stack.front().module.find("/libgomp.so") != std::string::npos;
}

bool is_within_openmp(const Report& report) { return std::ranges::all_of(report.operations, is_in_openmp); }

// These libraries guard their data with libc's private locks or in ways of their own, and the standard
// streams may be shared freely.
bool concerns_library_data(const Report& report) {
  constexpr auto streams =
      std::to_array<std::string_view>({"std::cin", "std::cout", "std::cerr", "std::clog", "std::wcin",
                                       "std::wcout", "std::wcerr", "std::wclog"});
  return std::ranges::all_of(report.operations, [&](const Operation& operation) {
    return is_in_openmp(operation) || source::is_language_runtime(operation.object.module) ||
           std::ranges::find(streams, operation.object.variable) != streams.end();
  });
}

bool add_memos(std::map<std::uint64_t, std::uint64_t>& known, std::span<const Memo> memos) {
  bool any_new = false;
  for (const Memo& memo : memos) {
    std::uint64_t& bits = known[memo.key];
    any_new |= (memo.bits & ~bits) != 0;
    bits |= memo.bits;
  }
  return any_new;
}

}  // namespace

bool Replays::remember(std::span<const Memo> memos) { return add_memos(memos_, memos); }

void Replays::train(const Recording& recording) {
  constexpr int most_passes = 4;
  const Orders surveys{orders_.detectors & detectors_with(DetectorInfo::needs_training), true};
  for (int pass = 0; pass < most_passes; ++pass) {
    const Harvest harvest = replay_under(recording, surveys);
    if (failure_) throw UserError(*failure_);
    if (!remember(harvest.memos)) return;
  }
}

std::vector<Report> Replays::analyze(const Recording& recording) {
  haste_ = Haste::allowed;
  std::vector<Report> reports = settle(recording);
  if (!failure_ || !reports.empty() || haste_ != Haste::used) return reports;
  // What cut the search short was no finding after all, such as the filling of a locale's cache.
  haste_ = Haste::forbidden;
  failure_.reset();
  return settle(recording);
}

std::vector<Report> Replays::settle(const Recording& recording) {
  constexpr int most_rounds = 12;
  Orders orders = orders_;
  // Races are what shows which instructions are atomic.
  if ((orders.detectors & detector_named("sigrace")) == 0) orders.detectors |= detector_named("hb");
  const DetectorSet surveyed =
      orders.detectors & detectors_where([](const DetectorInfo& detector) {
        return detector.make_survey != nullptr && (detector.traits & DetectorInfo::needs_training) == 0;
      });
  Harvest harvest;
  for (int round = 1;; ++round) {
    const Harvest survey = surveyed != 0 ? replay_under(recording, {surveyed, true}) : Harvest();
    harvest = replay_under(recording, orders, survey.memos);
    // A replay does not repeat the memos that it was given.
    harvest.memos.insert(harvest.memos.end(), survey.memos.begin(), survey.memos.end());
    // libgomp's own races are its hand-offs, such as the end of a task that a taskwait finds done.
    std::erase_if(harvest.reports, [](const Report& report) {
      return concerns_library_data(report) && !is_within_openmp(report);
    });
    const bool fewer_edges = atomic_sites_.question(harvest.atomics);
    bool more_edges = atomic_sites_.learn_from(harvest.reports);
    std::erase_if(harvest.reports, concerns_library_data);
    more_edges = more_edges || (!fewer_edges && assume_hand_offs(harvest));
    if (!fewer_edges && !more_edges) break;
    // More edges make no new findings, so there is no need to see that these have gone.
    const auto is_explained = [this](const Report& report) { return atomic_sites_.explains(report); };
    if (!fewer_edges && std::ranges::all_of(harvest.reports, is_explained)) return {};
    if (round < most_rounds) continue;
    warn_once("some atomic loads and stores may be reported as data races");
    break;
  }
  std::erase_if(harvest.reports, [this](const Report& report) {
    return (orders_.detectors & detector_named(report.detector->name)) == 0 || atomic_sites_.explains(report);
  });
  return std::move(harvest.reports);
}

bool Replays::assume_hand_offs(const Harvest& harvest) {
  if (strict_) return false;
  const std::vector<Report> races = atomic_sites_.assume_hand_offs(harvest.reports, harvest.memos);
  // Those within the language's own libraries are none of the user's business.
  std::ranges::copy_if(races, std::back_inserter(assumed_), [](const Report& race) {
    return !std::ranges::all_of(race.operations, [](const Operation& one) {
      return source::is_language_runtime(one.stack.front().module);
    });
  });
  return !races.empty();
}

std::vector<std::byte> Replays::briefing(const Orders& orders, std::span<const Memo> extra) const {
  std::map<std::uint64_t, std::uint64_t> memos = memos_;
  add_memos(memos, extra);
  add_memos(memos, atomic_sites_.memos());
  std::vector<std::byte> bytes;
  const auto append = [&bytes](const auto& item) {
    std::ranges::copy(std::as_bytes(std::span(&item, 1)), std::back_inserter(bytes));
  };
  append(Briefing{orders});
  for (const auto& [key, bits] : memos) append(Memo{key, bits});
  return bytes;
}

Harvest Replays::replay_under(const Recording& recording, const Orders& orders, std::span<const Memo> extra) {
  SearchSettings search;
  if (std::exchange(failure_, {})) search.time_limit = 0s;
  const auto attempt = [&](const Schedule& schedule) {
    SharedSession session(Activity::replay);
    session->watcher = Watcher::analyser;
    session->serial = true;
    replay_part(*session).discard_output = true;
    session.set_attachment(briefing(orders, extra));
    session->relay.is_wanted = replays_in_lockstep(recording.manifest());
    collector_.begin(orders);
    ReplaySettings settings;
    settings.on_message = [&](const Message& message) {
      collector_.note(message);
      // With findings in hand, the rest of the run is not worth a long search, should the replay diverge.
      if (!search.time_limit && haste_ != Haste::forbidden && collector_.has_reports()) {
        haste_ = Haste::used;
        search.time_limit = 3s + std::chrono::floor<std::chrono::seconds>(20 * length_of(recording));
      }
    };
    const int status = replay_once(recording, schedule, session, settings);
    if (session->mailbox.dropped() != 0)
      throw UserError("some findings were lost on their way out of the program");
    return status;
  };
  try {
    replay(recording, attempt, search);
  } catch (const UserError& error) {
    failure_ = error;
  }
  Harvest harvest = collector_.take();
  atomic_sites_.note_polls(harvest.memos);
  return harvest;
}

}  // namespace retread::analysis
