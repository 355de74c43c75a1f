#include "recorder/in_process/log_writer.h"

#include <cerrno>

#include "recorder/in_process/events_file.h"
#include "recorder/in_process/recorder_part.h"
#include "runtime/base/check.h"
#include "runtime/base/private_memory.h"
#include "runtime/runtime.h"

namespace retread {

using events_file::largest_chunk;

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

inline void LogWriter::end_others_claim() const {
  if (const LogWriter* sole = sole_writer.load(std::memory_order_relaxed); sole != nullptr && sole != this)
      [[unlikely]] {
    sole_writer.store(nullptr);
  }
}

[[gnu::noinline]] void LogWriter::log_bare(std::uint64_t cycles, EventKind kind, std::uint64_t object,
                                           std::int64_t value) {
  end_others_claim();
  append(cycles, kind, object, value, {});
}

[[gnu::noinline]] void LogWriter::log_with_payload(std::uint64_t cycles, EventKind kind, std::uint64_t object,
                                                   std::int64_t value, Bytes payload) {
  end_others_claim();
  append(cycles, kind, object, value, payload);
}

// The event after a claim is timed too, and shows whether the claim has lasted.
[[gnu::noinline]] void LogWriter::log_as_sole_writer(EventKind kind, std::uint64_t object,
                                                     std::int64_t value) {
  constexpr std::uint32_t untimed_run = 63;
  const bool claims = rapid_events_ > rapid_before_claim;
  if (claims) sole_writer.store(this);
  const std::uint64_t cycles = __rdtsc();
  untimed_left_ = !claims && cycles - time_ < rapid_cycles * untimed_run ? untimed_run : 0;
  rapid_events_ = 0;
  log_bare(cycles, kind, object, value);
}

[[gnu::noinline]] void LogWriter::append_slowly(std::uint64_t cycles, EventKind kind, std::uint64_t object,
                                                std::int64_t value, const Bytes& payload) {
  if (everyone_ != nullptr) follow(*everyone_);
  time_ = std::max(time_ + 1, cycles);
  if (everyone_ != nullptr) publish(*everyone_);
  skipped_loads = 0;
  if (static_cast<std::size_t>(end_ - next_) >= reserved + payload.size() || grow(payload.size()))
    next_ = codec_.encode(next_, {kind, time_, object, value, payload});
  // The mark that ends a log must always fit.
  RETREAD_CHECK(next_ == nullptr || end_ - next_ >= static_cast<std::ptrdiff_t>(ChunkCodec::longest_head));
}

void LogWriter::stop() {
  if (enabled_ && next_ != nullptr) codec_.encode(next_, {EventKind::stop, ++time_});
  enabled_ = false;
  next_ = end_ = nullptr;
}

bool LogWriter::grow(std::size_t payload_size) {
  if (enabled_ && !recorder_part(*runtime.session).recording_stopped) {
    const std::size_t needed = round_up(sizeof(ChunkHeader) + reserved + payload_size, page_size);
    chunk_size_ = std::max(needed, std::min(chunk_size_ * 2, largest_chunk));
    if (window_ == 0) window_ = private_memory::reserve(largest_chunk);
    ChunkHeader header{ChunkHeader::events_magic, chunk_size_, process_, thread_.id};
    const long error =
        needed > largest_chunk ? -E2BIG : events_file::map_chunk(thread_, header, needed, window_);
    if (error == 0) {
      RETREAD_CHECK(header.size >= needed && header.size <= largest_chunk);
      next_ = pointer_to<std::uint8_t>(window_ + sizeof header);
      end_ = pointer_to<std::uint8_t>(window_ + header.size);
      codec_ = {};
      return true;
    }
    events_file::stop_for_error(error);
  }
  stop();
  return false;
}

}  // namespace retread
