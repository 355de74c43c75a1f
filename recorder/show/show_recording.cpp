#include "recorder/show/show_recording.h"

#include <fmt/core.h>

#include <filesystem>
#include <map>
#include <queue>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/recording/backtraces.h"
#include "recorder/show/event_text.h"

namespace retread {
namespace {

void print_field(std::string_view label, std::string_view value) {
  fmt::print("{:9} {}\n", label, printable(value));
}

void print_manifest(const Recording& recording, bool has_deadlocked) {
  const Manifest& manifest = recording.manifest();
  print_field("command", shell_words(manifest.arguments));
  print_field("program", manifest.path);
  print_field("folder", manifest.working_folder);
  print_field("mode", manifest.serial ? "serial" : "parallel");
  print_field("started", to_iso_8601(manifest.started));
  if (const auto& checkpoint = manifest.checkpoint) {
    const std::chrono::duration<double> seconds = checkpoint->time;
    print_field("begins", fmt::format("at a checkpoint, after {:.3f} s", seconds.count()));
  }
  if (const auto& ending = manifest.ending) {
    const std::chrono::duration<double> seconds = ending->duration;
    print_field("ended", fmt::format("{}{} after {:.3f} s", has_deadlocked ? "in a deadlock, " : "",
                                     ending->description(), seconds.count()));
  }
  print_field("events",
              fmt::format("{} bytes{}", recording.events().size(), manifest.seal ? ", intact" : ""));
  if (const std::string caveat = recording.caveat(); !caveat.empty()) print_field("warning", "it " + caveat);
  for (const std::string& warning : manifest.warnings) print_field("warning", warning);

  fmt::print("\nmodules\n");
  for (const RecordedModule& module : manifest.modules) {
    fmt::print("  {:12.12}  {}\n", printable(module.build_id),
               printable(module.original_path.empty() ? module.path : module.original_path));
  }
}

class Tally {
 public:
  explicit Tally(LogReader reader) {
    for (LoggedEvent event; reader.next(event); ++total_) ++by_kind_[event.kind];
  }

  [[nodiscard]] std::size_t total() const { return total_; }

  // "12 events (syscall 9, clock 3)".
  [[nodiscard]] std::string description() const {
    constexpr std::size_t most_kinds = 5;
    std::vector<std::pair<EventKind, std::size_t>> kinds(by_kind_.begin(), by_kind_.end());
    std::ranges::stable_sort(kinds, std::greater(), &decltype(kinds)::value_type::second);
    std::string list;
    for (const auto& [kind, count] : std::span(kinds).first(std::min(kinds.size(), most_kinds))) {
      list += fmt::format("{}{} {}", list.empty() ? "" : ", ", name_of(kind), count);
    }
    return fmt::format("{} ({}{})", counted(total_, "event"), list, kinds.size() > most_kinds ? ", ..." : "");
  }

 private:
  std::size_t total_ = 0;
  std::map<EventKind, std::size_t> by_kind_;
};

void print_snapshot(const Snapshot& snapshot) {
  fmt::print("\nbacktraces of process {}: {}\n", snapshot.process, printable(snapshot.cause));
  for (const ThreadBacktrace& thread : snapshot.threads) {
    fmt::print("  thread {} \"{}\"{}{}\n", thread.thread, printable(thread.name),
               thread.failed ? ", which failed" : "",
               thread.waits_for.empty() ? "" : "; it waits for " + printable(thread.waits_for));
    for (const RecordedFrame& frame : thread.frames)
      fmt::print("    #{:<2} {}\n", &frame - thread.frames.data(), printable(describe(frame)));
  }
}

void print_event(const ThreadLog& log, const LoggedEvent& event, std::uint64_t first_time) {
  std::string line = fmt::format("{:14} {:7} {:6}  {:15} {}", event.time - first_time, log.process,
                                 number_of(log.thread), name_of(event.kind), details_of(event));
  if (event.handed_over != 0)
    line += fmt::format("  after a guard's handover at {}", event.handed_over - first_time);
  if (const std::optional<Item> path = find_item(event.payload, ItemKind::path)) {
    line += "  " + printable(text_of(path->bytes));
  }
  fmt::print("{}\n", line.erase(line.find_last_not_of(' ') + 1));
}

}  // namespace

void print_summary(const Recording& recording) {
  const std::vector<Snapshot> snapshots = load_snapshots(recording.folder());
  print_manifest(recording, std::ranges::count(snapshots, deadlock_cause, &Snapshot::cause) != 0);
  const std::vector<Chunk> index = index_chunks(recording.events());
  std::map<std::uint32_t, std::map<ThreadId, Tally>> processes;
  for (const ThreadLog& log : thread_logs(index)) processes[log.process].emplace(log.thread, log.reader);
  for (const auto& [process, threads] : processes) {
    std::size_t total = 0;
    for (const auto& [thread, tally] : threads) total += tally.total();
    fmt::print("\nprocess {}: {}\n", process, counted(total, "event"));
    for (const auto& [thread, tally] : threads) {
      fmt::print("  thread {}: {}\n", number_of(thread), tally.description());
    }
  }
  for (const Snapshot& snapshot : snapshots) print_snapshot(snapshot);
}

void print_events(const Recording& recording, const EventFilter& filter) {
  const std::vector<Chunk> index = index_chunks(recording.events());
  std::vector<ThreadLog> logs = thread_logs(index);

  // Each thread's next event, earliest first.
  using Pending = std::pair<LoggedEvent, ThreadLog*>;
  const auto later = [](const Pending& one, const Pending& other) {
    return std::pair(one.first.time, one.second) > std::pair(other.first.time, other.second);
  };
  std::priority_queue<Pending, std::vector<Pending>, decltype(later)> pending;
  std::uint64_t first_time = UINT64_MAX;
  for (ThreadLog& log : logs) {
    LoggedEvent event;
    if (!log.reader.next(event)) continue;
    first_time = std::min(first_time, event.time);
    if (filter.admits(log.process, log.thread)) pending.emplace(event, &log);
  }
  if (pending.empty() && (filter.process || filter.thread)) {
    throw UserError(fmt::format("{} has no such {}", recording.name(), filter.thread ? "thread" : "process"),
                    "'retread show' without options lists them");
  }

  if (filter.numbered) fmt::print("{:>14} ", "thread:event");
  fmt::print("{:>14} process thread  event\n", "cycles");
  while (!pending.empty()) {
    auto [event, log] = pending.top();
    pending.pop();
    ++log->events_read;
    if (!filter.object || (concerns_an_address(event.kind) && event.object == *filter.object)) {
      if (filter.numbered)
        fmt::print("{:>14} ", fmt::format("{}:{}", number_of(log->thread), log->events_read));
      print_event(*log, event, first_time);
    }
    if (log->reader.next(event)) pending.emplace(event, log);
  }
}

}  // namespace retread
