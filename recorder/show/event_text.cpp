#include "recorder/show/event_text.h"

#include <fmt/core.h>

#include <cstring>

#include "runtime/syscalls/table.h"

namespace retread {
namespace {

std::string result_text(std::int64_t result) {
  const char* name = kernel::failed(result) ? strerrorname_np(static_cast<int>(-result)) : nullptr;
  if (name != nullptr) return name;
  return result > INT32_MAX ? fmt::format("{:#x}", result) : std::to_string(result);
}

std::string signal_name(std::uint64_t number) {
  const char* name = number < NSIG ? sigabbrev_np(static_cast<int>(number)) : nullptr;
  return name != nullptr ? fmt::format("SIG{}", name) : std::to_string(number);
}

}  // namespace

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

std::string syscall_name(std::uint64_t number) {
  const SyscallInfo* info = find_syscall(static_cast<long>(number));
  return info != nullptr ? std::string(info->name) : fmt::format("number {}", number);
}

bool concerns_an_address(EventKind kind) {
  return is_sync(kind) || kind == EventKind::sync_entry || kind == EventKind::atomic ||
         kind == EventKind::idle_atomic || kind == EventKind::load;
}

std::string details_of(const LoggedEvent& event) {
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

}  // namespace retread
