// The memory that `retread explore` shares with the explorer inside the program.
//
// The session's attachment holds the descriptor of this file. The plan goes in before each run, and the log
// is whole however the run ends. Both sides come from one build, so this is no stored format.
#pragma once

#include <algorithm>
#include <span>

#include "explorer/in_process/plan.h"
#include "runtime/base/kernel.h"

namespace retread::explorer {

// Several processes may append at once. What does not fit is counted and lost. All zeroes is empty.
template <typename Entry, unsigned capacity_bits>
class SharedList {
 public:
  void append(const Entry& entry) {
    if (const std::uint64_t index = size_++; index < entries_.size()) entries_[index] = entry;
  }
  void assign(std::span<const Entry> entries) {
    size_ = 0;
    for (const Entry& entry : entries) append(entry);
  }
  void clear() {
    std::fill_n(entries_.begin(), entries().size(), Entry{});
    size_ = 0;
  }

  [[nodiscard]] std::uint64_t appended() const { return size_; }
  [[nodiscard]] std::span<const Entry> entries() const {
    return std::span(entries_).first(std::min<std::uint64_t>(size_, entries_.size()));
  }

 private:
  std::atomic<std::uint64_t> size_;
  std::array<Entry, std::size_t{1} << capacity_bits> entries_;
};

// How `retread` has the fork server make a run.
struct RunOrders {
  std::atomic<bool> has_server;
  kernel::FutexWord asked;
  std::atomic<std::uint32_t> done;
  std::array<int, 3> streams;  // `retread`'s descriptors for stdin, stdout and stderr
  int wait_status;
  bool left_processes;
};

// The observer message by which a server says how near it is to taking clients.
enum class ServerState : char { waits = 'w', listens = 'l' };

struct Plan {
  ChooserSettings chooser;
  Grain grain;
  bool logs_events;
  bool traces_paths;
  // Whether a thread that is held back may wait in real time for input to reach another.
  bool expects_outside_events;
  std::int64_t usual_length;             // the virtual time that the first run took
  SharedList<SiteKey, 18> shared_sites;  // sorted: the accesses that are scheduling points
  SharedList<Deviation, 10> deviations;
  SharedList<Turn, 18> turns;
  SharedList<RunEvent, 17> guide;
  SharedList<SiteKey, 16> selected_sites;  // sorted
  SharedList<Weight, 16> weights;
  SharedList<Trap, 16> traps;
  SharedList<UnsafeCall, 16> unsafe_calls;          // sorted
  std::array<std::uint16_t, 1U << 24U> departures;  // the novelty walk keeps these from run to run
};

struct RunLog {
  std::atomic<std::uint32_t> processes;
  std::atomic<std::uint64_t> novelties;  // grows while the program does new things
  std::atomic<std::int64_t> length;      // in virtual time, at the latest decision
  std::atomic<bool> skipped_points;
  std::atomic<bool> had_outside_events;
  SharedList<Dependence, 16> dependences;
  SharedList<Callers, 16> callers;
  SharedList<Path, 16> paths;
  SharedList<Trap, 16> traps;  // each change to the set
  SharedList<Conflict, 10> conflicts;
  SharedList<Decision, 18> decisions;
  SharedList<RunEvent, 17> events;
};

struct Exchange {
  RunOrders orders;
  Plan plan;
  RunLog log;
};

}  // namespace retread::explorer
