// The accesses of one process in one run, each with what the two filters need to know about it.
//
// Only synchronisation other than locks counts as happens-before, since that tends to be the same in every
// run. Locks give mutual exclusion instead. Taking and releasing a lock are accesses to it.
#pragma once

#include <span>
#include <vector>

#include "events/vector_clock.h"
#include "explorer/in_process/trace.h"

namespace retread::explorer {

struct Access : RunEvent {
  // A critical section that the access lies in.
  struct Section {
    std::uint64_t lock = 0;
    std::uint32_t opening = 0;  // the index of the access that took the lock
    bool shared = false;
    // Whether this is the section's first, and its last, access to the location.
    bool first = true;
    bool last = true;

    [[nodiscard]] bool excludes(const Section& other) const {
      return lock == other.lock && !(shared && other.shared);
    }
  };

  std::uint32_t index = 0;          // among the accesses
  std::uint32_t epoch = 0;          // the same for a thread's accesses between two of its synchronisations
  std::uint32_t occurrence = 0;     // how many events its thread has had at this site before
  std::vector<Section> sections{};  // outermost first

  [[nodiscard]] bool takes_lock() const { return kind == EventType::lock || kind == EventType::read_lock; }
  [[nodiscard]] bool is_plain() const { return kind == EventType::read || kind == EventType::write; }
  // Whether `later` would depend on this if it came next.
  [[nodiscard]] bool can_feed(const Access& later) const;
  // Whether a lock keeps `remote` from coming between this and its thread's later access `next`.
  [[nodiscard]] bool shuts_out(const Access& next, const Access& remote) const;
};

class Profile {
 public:
  Profile(std::span<const RunEvent> events, std::uint32_t process);

  [[nodiscard]] const std::vector<Access>& accesses() const { return accesses_; }
  // For accesses of two threads.
  [[nodiscard]] bool happens_before(const Access& first, const Access& second) const;

  // Accesses that differ in nothing that the filters look at predict the same iRoots, and a crowd of threads
  // at one site little more than a few of them do. For each access this gives the index of the one that
  // stands for it, or `dropped`.
  [[nodiscard]] std::vector<std::uint32_t> representatives() const;
  static constexpr std::uint32_t dropped = UINT32_MAX;

 private:
  std::vector<Access> accesses_;
  std::vector<VectorClock> pasts_;  // by epoch; times are indices of accesses, plus one
};

// One for each process that has events.
std::vector<Profile> profiles_of(std::span<const RunEvent> events);

}  // namespace retread::explorer
