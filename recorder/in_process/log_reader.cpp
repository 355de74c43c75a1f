#include "recorder/in_process/log_reader.h"

#include <array>
#include <cstring>
#include <tuple>
#include <utility>

namespace retread {

std::vector<Chunk> index_chunks(Bytes file, void (*passed)(Bytes)) {
  constexpr std::ptrdiff_t stretch = 2 << 20;
  const std::uint8_t* stretch_start = file.data();
  std::vector<Chunk> index;
  while (file.size() >= sizeof(ChunkHeader)) {
    ChunkHeader header{};
    std::memcpy(&header, file.data(), sizeof header);
    const bool known = header.magic == ChunkHeader::events_magic || header.magic == ChunkHeader::blob_magic;
    // A writer that was killed between claiming its place and filling it leaves a hole.
    const bool whole = known && header.size != 0 && header.size % page_size == 0;
    const std::size_t size = std::min<std::size_t>(whole ? header.size : page_size, file.size());
    if (whole && header.magic == ChunkHeader::events_magic) {
      index.push_back({header.process, header.thread, file.first(size).subspan(sizeof header)});
    }
    file = file.subspan(size);
    if (passed == nullptr || file.data() - stretch_start < stretch) continue;
    passed({std::exchange(stretch_start, file.data()), file.data()});
  }
  std::ranges::sort(index, {}, [](const Chunk& chunk) {
    return std::tuple(chunk.process, chunk.thread, chunk.events.data());
  });
  return index;
}

std::span<const Chunk> chunks_of(std::span<const Chunk> index, std::uint32_t process, ThreadId thread) {
  const auto owner = [](const Chunk& chunk) { return std::pair(chunk.process, chunk.thread); };
  const auto found = std::ranges::equal_range(index, std::pair(process, thread), {}, owner);
  return {found.begin(), found.end()};
}

bool LogReader::next(LoggedEvent& event) {
  for (std::uint64_t handed_over = 0;; handed_over = event.time) {
    while (!codec_.decode(rest_, event)) {
      event.handed_over = handed_over;
      if (chunks_.empty()) return false;
      rest_ = chunks_.front().events;
      chunks_ = chunks_.subspan(1);
      codec_ = {};
    }
    event.handed_over = handed_over;
    if (event.kind != EventKind::handover) return true;
  }
}

std::string_view name_of(EventKind kind) {
  if (is_sync(kind)) return name_of(sync_op_of(kind));
  static constexpr auto names = std::to_array<std::string_view>(
      {"end_of_chunk", "start", "module", "thread_start", "syscall_entry", "syscall", "clock", "instruction",
       "atomic", "load", "heap", "signal", "preempt", "sync_entry", "stop", "idle_atomic"});
  const auto number = static_cast<std::size_t>(kind);
  return number < names.size() ? names[number] : "unknown";
}

}  // namespace retread
