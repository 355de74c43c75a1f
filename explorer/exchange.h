// What `retread explore` and the explorer inside the program tell each other about one run.
//
// The Plan goes in, as the session's attachment. The RunLog comes out through a memory file, so that it is
// whole however the run ends. Both sides come from one build, so neither is a stored format.
#pragma once

#include <algorithm>

#include "runtime/session.h"

namespace retread::explorer {

// A Site in one word: a digest of the build id above the offset.
enum class SiteKey : std::uint64_t { none = 0 };

inline constexpr unsigned module_digest_bits = 28;

constexpr std::uint32_t digest_of(const BuildId& module) {
  std::uint32_t digest = 0;
  for (const std::uint8_t byte : module.bytes) digest = digest * 0x0100'0193 + byte;
  return digest % ((1U << module_digest_bits) - 1) + 1;
}
constexpr SiteKey site_key(std::uint32_t digest, std::uint64_t offset) {
  return SiteKey{std::uint64_t{digest} << 32U | static_cast<std::uint32_t>(offset)};
}
constexpr std::uint32_t digest_of(SiteKey site) { return static_cast<std::uint64_t>(site) >> 32U; }
constexpr std::uint32_t offset_of(SiteKey site) { return static_cast<std::uint32_t>(site); }

// Processes are numbered from 0, in the order in which they make their second thread.
struct ThreadName {
  std::uint32_t process = 0;
  ThreadId thread = ThreadId::none;

  auto operator<=>(const ThreadName&) const = default;
};

// What a thread is about to do, or is blocked in.
struct Operation {
  enum class Kind : std::uint8_t { start, read, write, atomic, sync, created_thread, sleep, wait, other };

  Kind kind = Kind::start;
  SyncOp sync{};
  SiteKey site = SiteKey::none;
  Address address = 0;

  bool operator==(const Operation&) const = default;
};

// Two threads touched one location in this order, one writing, with no creation or join to order them.
struct Dependence {
  SiteKey first = SiteKey::none;
  SiteKey then = SiteKey::none;

  auto operator<=>(const Dependence&) const = default;
};

// Why the next thread had to be chosen.
enum class Occasion : std::uint8_t {
  point,    // the running thread has come to a scheduling point, and may go on
  yield,    // it spins, or has had its share of time
  blocked,  // it waits or sleeps
  ended,
};

struct Decision {
  ThreadName from;
  Operation operation;   // of `from`
  std::uint32_t points;  // how many scheduling points `from` has come to
  Occasion occasion;
  ThreadId to;           // zero in a record that the end of the run has cut short
  std::uint32_t chosen;  // option 0 is the default: go on if possible, else take the longest waiting thread
  std::uint32_t options;
  std::uint32_t awake;  // the options from this one on are asleep
};

// A stretch of a schedule: the thread runs up to its point number `points`. There it is preempted, or else it
// goes on until it gives way by itself.
struct Turn {
  ThreadName thread;
  std::uint32_t points = 0;
  bool preempted = false;
};

// Decision number `decision` takes another option than the default.
struct Deviation {
  std::uint32_t decision = 0;
  std::uint32_t option = 0;
};

// How many of the selected operations a thread is expected to make.
struct Weight {
  ThreadName thread;
  std::uint32_t count = 0;
};

enum class ChooserKind : std::uint8_t {
  deviations,
  turns,
  random,
  pct,
  site_walk,
  history_walk,
  uniform_walk
};

struct ChooserSettings {
  ChooserKind kind = ChooserKind::deviations;
  std::uint64_t seed = 0;
  std::uint32_t depth = 0;   // pct
  std::uint32_t length = 0;  // pct: the expected number of decisions
  Dependence target{};       // site_walk: the one to bring about, if any
};

struct Plan {
  ChooserSettings chooser;
  int log_descriptor = -1;  // in the `retread` process
  Extent shared_sites;      // of SiteKey, sorted: the accesses that are scheduling points
  Extent deviations;        // of Deviation, in order
  Extent turns;             // of Turn
  Extent selected_sites;    // of SiteKey, sorted
  Extent weights;           // of Weight
};

// Several processes may append at once. What does not fit is counted and lost. All zeroes is empty.
template <typename Entry, std::size_t capacity>
class SharedList {
 public:
  void append(const Entry& entry) {
    if (const std::uint64_t index = size_++; index < capacity) entries_[index] = entry;
  }
  [[nodiscard]] std::uint64_t appended() const { return size_; }
  [[nodiscard]] std::span<const Entry> entries() const {
    return std::span(entries_).first(std::min<std::uint64_t>(size_, capacity));
  }

 private:
  std::atomic<std::uint64_t> size_;
  std::array<Entry, capacity> entries_;
};

struct RunLog {
  std::atomic<std::uint32_t> processes;
  SharedList<Dependence, std::size_t{1} << 16U> dependences;
  SharedList<Decision, std::size_t{1} << 18U> decisions;
};

}  // namespace retread::explorer
