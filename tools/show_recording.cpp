#include "tools/show_recording.h"

#include <fmt/core.h>

#include <cstring>
#include <map>
#include <queue>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/log_reader.h"
#include "runtime/syscalls/table.h"

namespace retread {
namespace {

struct ThreadLog {
  std::uint32_t process;
  ThreadId thread;
  LogReader reader;
};

// Ordered by process, then thread. The readers point into `index`.
std::vector<ThreadLog> thread_logs(std::span<const Chunk> index) {
  std::vector<ThreadLog> logs;
  while (!index.empty()) {
    const Chunk& first = index.front();
    const std::span<const Chunk> chunks = chunks_of(index, first.process, first.thread);
    logs.push_back({first.process, first.thread, LogReader(chunks)});
    index = index.subspan(chunks.size());
  }
  return logs;
}

void print_field(std::string_view label, std::string_view value) {
  fmt::print("{:9} {}\n", label, printable(value));
}

void print_manifest(const Recording& recording) {
  const Manifest& manifest = recording.manifest();
  print_field("command", shell_words(manifest.arguments));
  print_field("program", manifest.path);
  print_field("folder", manifest.working_folder);
  print_field("mode", manifest.serial ? "serial" : "parallel");
  print_field("started", to_iso_8601(manifest.started));
  if (const auto& ending = manifest.ending) {
    const std::chrono::duration<double> seconds = ending->duration;
    print_field("ended", fmt::format("{} after {:.3f} s", ending->description(), seconds.count()));
  }
  print_field("events",
              fmt::format("{} bytes{}", recording.events().size(), manifest.seal ? ", intact" : ""));
  if (const std::string caveat = recording.caveat(); !caveat.empty()) print_field("warning", "it " + caveat);
  for (const std::string& warning : manifest.warnings) print_field("warning", warning);

  fmt::print("\nmodules\n");
  for (const RecordedModule& module : manifest.modules) {
    fmt::print("  {:12.12}  {}\n", printable(module.build_id), printable(module.path));
  }
}

class Tally {
 public:
  explicit Tally(LogReader reader) {
    for (Event event; reader.next(event); ++total_) ++by_kind_[event.kind];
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

std::string syscall_name(std::uint64_t number) {
  const SyscallInfo* info = find_syscall(static_cast<long>(number));
  return info != nullptr ? std::string(info->name) : fmt::format("number {}", number);
}

std::string result_text(std::int64_t result) {
  const char* name = kernel::failed(result) ? strerrorname_np(static_cast<int>(-result)) : nullptr;
  if (name != nullptr) return name;
  return result > INT32_MAX ? fmt::format("{:#x}", result) : std::to_string(result);
}

std::string signal_name(std::uint64_t number) {
  const char* name = number < NSIG ? sigabbrev_np(static_cast<int>(number)) : nullptr;
  return name != nullptr ? fmt::format("SIG{}", name) : std::to_string(number);
}

bool concerns_an_address(EventKind kind) {
  return is_sync(kind) || kind == EventKind::sync_entry || kind == EventKind::atomic ||
         kind == EventKind::idle_atomic || kind == EventKind::load;
}

std::string details_of(const Event& event) {
  if (concerns_an_address(event.kind)) return fmt::format("{:#x} = {}", event.object, event.value);
  switch (event.kind) {
    case EventKind::syscall_entry:
      return syscall_name(event.object);
    case EventKind::syscall:
      return fmt::format("{} = {}", syscall_name(event.object), result_text(event.value));
    case EventKind::signal:
      return signal_name(event.object);
    case EventKind::start:
    case EventKind::thread_start:
      return fmt::format("thread id {}", event.value);
    case EventKind::module:
      return fmt::format("at {:#x}", event.object);
    case EventKind::preempt:
      return fmt::format("at step {}", event.value);
    default:
      return {};
  }
}

void print_event(const ThreadLog& log, const Event& event, std::uint64_t first_time) {
  std::string line = fmt::format("{:14} {:7} {:6}  {:15} {}", event.time - first_time, log.process,
                                 number_of(log.thread), name_of(event.kind), details_of(event));
  if (const std::optional<Item> path = find_item(event.payload, ItemKind::path)) {
    line += "  " + printable(text_of(path->bytes));
  }
  fmt::print("{}\n", line.erase(line.find_last_not_of(' ') + 1));
}

}  // namespace

void print_summary(const Recording& recording) {
  print_manifest(recording);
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
}

void print_events(const Recording& recording, const EventFilter& filter) {
  const std::vector<Chunk> index = index_chunks(recording.events());
  std::vector<ThreadLog> logs = thread_logs(index);

  // Each thread's next event, earliest first.
  using Pending = std::pair<Event, ThreadLog*>;
  const auto later = [](const Pending& one, const Pending& other) {
    return std::pair(one.first.time, one.second) > std::pair(other.first.time, other.second);
  };
  std::priority_queue<Pending, std::vector<Pending>, decltype(later)> pending;
  std::uint64_t first_time = UINT64_MAX;
  for (ThreadLog& log : logs) {
    Event event;
    if (!log.reader.next(event)) continue;
    first_time = std::min(first_time, event.time);
    const bool wanted = filter.process.value_or(log.process) == log.process &&
                        filter.thread.value_or(number_of(log.thread)) == number_of(log.thread);
    if (wanted) pending.emplace(event, &log);
  }
  if (pending.empty() && (filter.process || filter.thread)) {
    throw UserError(
        fmt::format("{} has no such {}", recording.folder(), filter.thread ? "thread" : "process"),
        "'retread show' without options lists them");
  }

  fmt::print("{:>14} process thread  event\n", "cycles");
  while (!pending.empty()) {
    auto [event, log] = pending.top();
    pending.pop();
    if (!filter.object || (concerns_an_address(event.kind) && event.object == *filter.object)) {
      print_event(*log, event, first_time);
    }
    if (log->reader.next(event)) pending.emplace(event, log);
  }
}

}  // namespace retread
