// One thread's log: a clock, and the chunk that its events go to.
//
// The clock is the processor's cycle counter, raised where necessary so that an event is later than every
// event that it depends on. Sorting all events by time therefore gives an order that a replay can follow, and
// one that is close to how unsynchronised code really ran.
#pragma once

#include <x86intrin.h>

#include "recorder/in_process/codec.h"
#include "runtime/thread.h"

namespace retread {

// The time of the last event that some object took part in.
using SharedClock = std::atomic<std::uint64_t>;

class LogWriter {
 public:
  // A writer that is not `enabled` only keeps the time.
  LogWriter(const Thread& thread, std::uint32_t process, bool enabled);
  LogWriter(const LogWriter&) = delete;
  LogWriter& operator=(const LogWriter&) = delete;
  ~LogWriter();

  [[nodiscard]] bool enabled() const { return enabled_; }
  [[nodiscard]] std::uint64_t time() const { return time_; }

  // Later events come after those that have been published to `clock`.
  void follow(std::uint64_t time) { time_ = std::max(time_, time); }
  void follow(const SharedClock& clock) { follow(clock.load(std::memory_order_acquire)); }
  // For a caller that has the object to itself.
  void publish(SharedClock& clock) const {
    if (clock.load(std::memory_order_relaxed) < time_) clock.store(time_, std::memory_order_release);
  }
  void publish_concurrently(SharedClock& clock) const;

  void log(EventKind kind, std::uint64_t object = 0, std::int64_t value = 0, Bytes payload = {}) {
    log_at(__rdtsc(), kind, object, value, payload);
  }

  // Reading the cycle counter costs as much as a lock and an unlock together. While this thread is the only
  // one to log anything, its events are in the right order without, so a rapid series of them is mostly
  // counted on.
  [[gnu::always_inline]] void log_frequent(EventKind kind, std::uint64_t object, std::int64_t value) {
    if (sole_writer.load(std::memory_order_relaxed) == this) {
      if (untimed_left_ == 0) return log_as_sole_writer(kind, object, value);
      --untimed_left_;
      return append(0, kind, object, value, {});
    }
    const std::uint64_t cycles = __rdtsc();
    rapid_events_ = (rapid_events_ + 1) * (cycles - time_ < rapid_cycles ? 1 : 0);
    if (rapid_events_ > rapid_before_claim) [[unlikely]] {
      return log_as_sole_writer(kind, object, value);
    }
    log_bare(cycles, kind, object, value);
  }

  void log_at(std::uint64_t cycles, EventKind kind, std::uint64_t object, std::int64_t value, Bytes payload) {
    payload.empty() ? log_bare(cycles, kind, object, value)
                    : log_with_payload(cycles, kind, object, value, payload);
  }

  void note_handover() {
    const std::uint64_t skipped = skipped_loads;
    log(EventKind::handover);
    skipped_loads = skipped;
  }

  // Makes each event later than all events so far that share this clock. For serial mode.
  void share_clock(SharedClock& clock) { everyone_ = &clock; }

  // The next event begins a new chunk.
  void end_chunk() {
    end_ = next_;
    chunk_size_ /= 4;
    chunk_size_ -= chunk_size_ % page_size;
  }

  // Ends the log with a mark at which a replay ends.
  void stop();

  // Loads since the last event that were not worth one.
  std::uint64_t skipped_loads = 0;

 private:
  // Room for an event's head, and for the mark after it.
  static constexpr std::size_t reserved = 2 * ChunkCodec::longest_head;
  static constexpr std::uint64_t rapid_cycles = 400;
  // Threads that get in each other's way try again only after this many.
  static constexpr std::uint32_t rapid_before_claim = 256;

  // Any other writer clears this before it logs.
  alignas(64) static inline constinit std::atomic<const LogWriter*> sole_writer = nullptr;

  // A server comes to these with cold caches, so all events share one copy of the code.
  void log_bare(std::uint64_t cycles, EventKind kind, std::uint64_t object, std::int64_t value);
  void log_with_payload(std::uint64_t cycles, EventKind kind, std::uint64_t object, std::int64_t value,
                        Bytes payload);
  void log_as_sole_writer(EventKind kind, std::uint64_t object, std::int64_t value);

  [[gnu::always_inline]] void append(std::uint64_t cycles, EventKind kind, std::uint64_t object,
                                     std::int64_t value, Bytes payload) {
    if (everyone_ != nullptr || static_cast<std::size_t>(end_ - next_) < reserved + payload.size())
        [[unlikely]] {
      return append_slowly(cycles, kind, object, value, payload);
    }
    time_ = std::max(time_ + 1, cycles);
    skipped_loads = 0;
    next_ = codec_.encode(next_, {kind, time_, object, value, payload});
  }
  void append_slowly(std::uint64_t cycles, EventKind kind, std::uint64_t object, std::int64_t value,
                     const Bytes& payload);
  void end_others_claim() const;
  bool grow(std::size_t payload_size);

  std::uint8_t* next_ = nullptr;
  std::uint8_t* end_ = nullptr;
  std::uint64_t time_ = 0;
  std::uint32_t untimed_left_ = 0;
  std::uint32_t rapid_events_ = 0;  // in a row
  ChunkCodec codec_;
  SharedClock* everyone_ = nullptr;
  const Thread& thread_;
  std::uint32_t process_;
  bool enabled_;
  Address window_ = 0;
  std::size_t chunk_size_ = 0;
};

}  // namespace retread
