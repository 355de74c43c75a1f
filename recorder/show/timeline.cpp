// A call that may wait becomes a slice on its thread's track, a held lock a slice on the lock's own track,
// and any other event an instant.
#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <filesystem>
#include <map>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/show/event_text.h"
#include "recorder/show/show_recording.h"

namespace retread {
namespace {

std::string json_string(std::string_view text) {
  std::string quoted = "\"";
  for (const char letter : printable(text))
    quoted += letter == '"' || letter == '\\' ? std::string{'\\', letter} : std::string{letter};
  return quoted + '"';
}

class Timeline {
 public:
  Timeline(const File& file, const std::string& path, std::uint64_t first_time, double cycles_per_microsecond)
      : file_(file), path_(path), first_time_(first_time), cycles_per_microsecond_(cycles_per_microsecond) {}

  void add_thread(ThreadLog log, std::optional<std::uint64_t> object) {
    log_ = &log;
    add('M', 0, "thread_name", fmt::format(R"("args":{{"name":"thread {}"}})", number_of(log.thread)));
    std::optional<LoggedEvent> entry;
    for (LoggedEvent event; log.reader.next(event);) {
      ++log.events_read;
      if (object && !(concerns_an_address(event.kind) && event.object == *object)) continue;
      if (event.kind == EventKind::module && log.events_read == 2) name_process(event);
      const bool ends_entry =
          entry && entry->object == event.object && (event.kind == EventKind::syscall || is_sync(event.kind));
      if (event.kind == EventKind::syscall_entry || event.kind == EventKind::sync_entry) {
        if (entry) add_event(*entry, entry->time);
        entry = event;
        continue;
      }
      add_event(event, ends_entry ? std::exchange(entry, std::nullopt)->time : event.time);
    }
    // It never returned.
    if (entry) add('B', entry->time, name_for(*entry), arguments_for(*entry));
    for (const auto& [lock, time] : std::exchange(held_, {})) add_lock_edge('b', lock, time);
  }

  void finish() {
    text_ += "\n]}\n";
    write_all(file_, text_, path_);
  }

 private:
  static std::string name_for(const LoggedEvent& event) {
    const bool is_call = event.kind == EventKind::syscall || event.kind == EventKind::syscall_entry;
    return is_call ? syscall_name(event.object) : std::string(name_of(event.kind));
  }

  [[nodiscard]] std::string arguments_for(const LoggedEvent& event) const {
    return fmt::format(R"("args":{{"event":"{}:{}","details":{}}})", number_of(log_->thread),
                       log_->events_read, json_string(details_of(event)));
  }

  void name_process(const LoggedEvent& module) {
    const std::string program(text_of(find_item(module.payload, ItemKind::path).value_or(Item{}).bytes));
    add('M', 0, "process_name",
        fmt::format(R"("args":{{"name":{}}})",
                    json_string(fmt::format("process {}: {}", log_->process, program))));
  }

  void add_event(const LoggedEvent& event, std::uint64_t began) {
    const std::string shape =
        began == event.time ? R"("s":"t")" : fmt::format(R"("dur":{:.3f})", microseconds(event.time - began));
    add(began == event.time ? 'i' : 'X', began, name_for(event), shape + "," + arguments_for(event));
    if (event.kind == event_kind_of(SyncOp::mutex_lock) && event.value == 0)
      held_.emplace(event.object, event.time);
    if (event.kind != event_kind_of(SyncOp::mutex_unlock)) return;
    if (const auto held = held_.extract(event.object)) {
      add_lock_edge('b', event.object, held.mapped());
      add_lock_edge('e', event.object, event.time);
    }
  }

  void add_lock_edge(char phase, std::uint64_t lock, std::uint64_t time) {
    add(phase, time, fmt::format("mutex {:#x}", lock),
        fmt::format(R"("cat":"lock","id2":{{"local":"{:#x}.{}"}})", lock, number_of(log_->thread)));
  }

  // Perfetto wants thread ids that differ between processes, and keeps 0 for itself.
  void add(char phase, std::uint64_t time, std::string_view name, std::string_view rest) {
    constexpr std::size_t flush_size = std::size_t{1} << 20U;
    const std::size_t thread =
        thread_ids_.try_emplace({log_->process, log_->thread}, thread_ids_.size() + 1).first->second;
    const std::size_t process = process_ids_.try_emplace(log_->process, thread).first->second;
    fmt::format_to(std::back_inserter(text_), R"({}{{"ph":"{}","ts":{:.3f},"pid":{},"tid":{},"name":{},{}}})",
                   std::exchange(separator_, ",\n"), phase, microseconds(time - std::min(time, first_time_)),
                   process, thread, json_string(name), rest);
    if (text_.size() >= flush_size) write_all(file_, std::exchange(text_, {}), path_);
  }

  [[nodiscard]] double microseconds(std::uint64_t cycles) const {
    return static_cast<double>(cycles) / cycles_per_microsecond_;
  }

  const File& file_;
  const std::string& path_;
  std::uint64_t first_time_;
  double cycles_per_microsecond_;
  const ThreadLog* log_ = nullptr;
  std::map<std::uint64_t, std::uint64_t> held_;  // since when
  std::map<std::pair<std::uint32_t, ThreadId>, std::size_t> thread_ids_;
  std::map<std::uint32_t, std::size_t> process_ids_;
  std::string text_ = R"({"displayTimeUnit":"ns","traceEvents":[)";
  const char* separator_ = "\n";
};

}  // namespace

void write_timeline(const Recording& recording, const EventFilter& filter, const std::string& path) {
  const std::vector<Chunk> index = index_chunks(recording.events());
  const std::vector<ThreadLog> logs = thread_logs(index);
  LoggedEvent first;
  if (!logs.empty()) LogReader(logs.front().reader).next(first);
  constexpr std::uint64_t usual_rate = 3'000'000'000;
  const std::uint64_t rate = recording.manifest().cycles_per_second;
  if (rate == 0) warn_once("the recording does not say how fast its clock ran, so the times assume 3 GHz");

  const File file = path == "-" ? File(dup(STDOUT_FILENO)) : open_file(path, O_WRONLY | O_CREAT | O_EXCL);
  Timeline timeline(file, path, first.time, static_cast<double>(rate == 0 ? usual_rate : rate) / 1e6);
  for (const ThreadLog& log : logs) {
    if (filter.admits(log.process, log.thread)) timeline.add_thread(log, filter.object);
  }
  timeline.finish();
}

}  // namespace retread
