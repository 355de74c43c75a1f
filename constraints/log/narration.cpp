#include "constraints/log/narration.h"

#include <fmt/core.h>

#include "common/messages.h"
#include "constraints/guards/protection.h"

namespace retread {
namespace {

std::string thread_name(ThreadId thread) {
  return thread == ThreadId::none ? "another thread" : fmt::format("thread {}", number_of(thread));
}

report::Place drawn(const LoggedPlace& place) {
  const std::size_t colon = std::min(place.source.rfind(':'), place.source.size());
  const long line = std::strtol(place.source.c_str() + std::min(colon + 1, place.source.size()), nullptr, 10);
  return {place.path.empty() ? place.source.substr(0, colon) : place.path,
          static_cast<int>(std::clamp<long>(line, 0, INT32_MAX)), place.function, place.site};
}

}  // namespace

const std::string& where(const LoggedPlace& place) {
  return place.source.empty() ? place.site : place.source;
}

std::string title_of(const LogEntry& entry) {
  switch (entry.kind) {
    case ViolationKind::too_hot:
      return "guard dropped for being taken too often";
    case ViolationKind::too_slow:
      return "guard dropped for stalling too often";
    case ViolationKind::protection_off:
      return "protection switched off for lack of room";
    case ViolationKind::crash:
      return "crash";
    case ViolationKind::deadlock:
      return "deadlock";
    case ViolationKind::log_full:
      return "rollback switched off, because its log is full";
    case ViolationKind::requested:
      return "rollback on request";
    case ViolationKind::checkpoint_failed:
      return "checkpoint that could not be taken or restored";
    case ViolationKind::withdrawn:
      return "healing guard withdrawn, because its stalls ran out";
    case ViolationKind::lock_order:
      return "lock orders that can deadlock";
    case ViolationKind::descriptor:
      return "descriptor reused between its two closes";
    default:
      break;
  }
  for (const std::optional<LoggedPlace>& place : {entry.site, entry.other}) {
    if (!place || place->variable.empty()) continue;
    return fmt::format("untested interleaving on `{}`{}",
                       place->variable.substr(0, place->variable.rfind('+')),
                       place->declared.empty() ? "" : " (" + place->declared + ")");
  }
  return "untested interleaving";
}

std::string story_of(const LogEntry& entry) {
  if (!entry.site) return {};
  const std::string actor = entry.thread != ThreadId::none          ? thread_name(entry.thread)
                            : entry.other || !entry.awaited.empty() ? "a thread"
                                                                    : "";
  std::size_t width = std::max(where(*entry.site).size(), entry.other ? where(*entry.other).size() : 0);
  for (const LoggedPlace& place : entry.awaited) width = std::max(width, where(place).size());
  std::string story;
  const auto tell = [&](const LoggedPlace& place, std::string_view who = "") {
    const std::string line =
        fmt::format("  {:{}}  {:5}  {:{}}  {}", who, actor.size(), place.access, where(place), width,
                    place.function.empty() ? "" : "in " + place.function);
    story += printable(line.substr(0, line.find_last_not_of(' ') + 1)) + "\n";
  };
  tell(*entry.site, actor);
  if (entry.kind == ViolationKind::predecessor && entry.other) {
    story += fmt::format("  came straight after, in {}\n", thread_name(entry.other_thread));
    tell(*entry.other);
    if (!entry.awaited.empty()) story += "  but in training only after\n";
  } else if (entry.other) {
    story += fmt::format("  {}, in {}\n",
                         entry.awaited.empty() ? "came before the end of the work begun" : "came between",
                         thread_name(entry.other_thread));
    tell(*entry.other);
  } else if (!entry.awaited.empty()) {
    story += fmt::format("  came before, in {}\n", thread_name(entry.other_thread));
  }
  for (const LoggedPlace& place : entry.awaited) tell(place);
  return story;
}

LogEntry example_of(const Candidate& candidate, Course& course) {
  const Suspicion seen = candidate.suspicion.value_or(Suspicion{candidate.example});
  LogEntry entry = entry_for(candidate.guard, seen.window,
                             course.described({{candidate.guard, {.windows = {seen.window}}}}));
  entry.thread = seen.thread;
  entry.other_thread = seen.other_thread;
  return entry;
}

report::Interleaving lanes_of(const LogEntry& entry) {
  using Mark = report::Step::Mark;
  report::Interleaving lanes{.title = title_of(entry)};
  if (!entry.site) return lanes;
  if (entry.other || !entry.awaited.empty()) lanes.lanes.push_back(thread_name(entry.other_thread));
  lanes.lanes.push_back(entry.thread == ThreadId::none ? "any thread" : thread_name(entry.thread));
  const std::size_t own = lanes.lanes.size() - 1;
  if (entry.other) lanes.steps.push_back({0, entry.other->access, drawn(*entry.other)});
  if (entry.stalled_at)
    lanes.steps.push_back(
        {own, entry.stalled_at->access, drawn(*entry.stalled_at), Mark::plain, "held here"});
  lanes.steps.push_back({own, entry.site->access, drawn(*entry.site), Mark::culprit});
  report::Step& held = lanes.steps[entry.other ? 1 : 0];
  for (const LoggedPlace& frame : entry.backtrace) held.backtrace.push_back(drawn(frame));
  for (const LoggedPlace& due : entry.awaited)
    lanes.steps.push_back({0, due.access, drawn(due), Mark::due, "was due first"});
  return lanes;
}

}  // namespace retread
