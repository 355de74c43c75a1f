#include "recorder/log_writer.h"

#include <cerrno>

#include "recorder/events_file.h"
#include "runtime/base/private_memory.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

// Chunks double in size up to this, so that a short-lived thread costs one page.
constexpr std::size_t largest_chunk = std::size_t{256} << 10;

}  // namespace

LogWriter::LogWriter(const Thread& thread, std::uint32_t process, bool enabled)
    : thread_(thread), process_(process), enabled_(enabled) {}

LogWriter::~LogWriter() {
  if (window_ != 0) private_memory::unmap(pointer_to(window_), largest_chunk);
}

void LogWriter::publish_concurrently(SharedClock& clock) const {
  std::uint64_t seen = clock.load(std::memory_order_relaxed);
  while (seen < time_ && !clock.compare_exchange_weak(seen, time_)) {
  }
}

void LogWriter::log_timed(EventKind kind, std::uint64_t object, std::int64_t value) {
  constexpr std::uint64_t rapid_cycles = 400;
  constexpr std::uint32_t untimed_run = 63;
  // Threads that get in each other's way try again only after this many.
  constexpr std::uint32_t rapid_before_claim = 256;
  const bool claimed = sole_writer.load(std::memory_order_relaxed) == this;
  if (!claimed && rapid_events_ == rapid_before_claim) sole_writer.store(this);
  const std::uint64_t cycles = __rdtsc();
  const bool rapid = cycles - time_ < rapid_cycles * (claimed ? untimed_run : 1);
  untimed_left_ = claimed && rapid ? untimed_run : 0;
  rapid_events_ = rapid && rapid_events_ < rapid_before_claim ? rapid_events_ + 1 : 0;
  log_at(cycles, kind, object, value, {});
}

void LogWriter::stop() {
  if (enabled_ && next_ != nullptr) codec_.encode(next_, {EventKind::stop, ++time_});
  enabled_ = false;
  next_ = end_ = nullptr;
}

bool LogWriter::grow(std::size_t payload_size) {
  if (enabled_ && !runtime.session->recording_stopped) {
    const std::size_t needed = round_up(sizeof(ChunkHeader) + reserved + payload_size, page_size);
    chunk_size_ = std::max(needed, std::min(chunk_size_ * 2, largest_chunk));
    if (window_ == 0) window_ = private_memory::reserve(largest_chunk);
    const ChunkHeader header{ChunkHeader::events_magic, chunk_size_, process_, thread_.id};
    const long error = needed > largest_chunk ? -E2BIG : events_file::map_chunk(thread_, header, window_);
    if (error == 0) {
      next_ = pointer_to<std::uint8_t>(window_ + sizeof header);
      end_ = pointer_to<std::uint8_t>(window_ + chunk_size_);
      codec_ = {};
      return true;
    }
    events_file::stop_for_error(error);
  }
  stop();
  return false;
}

}  // namespace retread
