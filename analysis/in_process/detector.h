// The interface of a detector, and the list of them.
#pragma once

#include <memory>
#include <string_view>

#include "analysis/in_process/findings.h"

namespace retread::analysis {

class Detector {
 public:
  virtual ~Detector() = default;

  // An atomic access has acquired, but not yet released.
  virtual void access(const ThreadState& /*thread*/, const Access& /*access*/) {}
  // The thread is about to make a call, or to begin a round of a loop.
  virtual void passes(const ThreadState& /*thread*/, SiteId /*site*/) {}
  // Before a call that waits for as long as it takes to get a lock that the thread does not hold.
  virtual void wants(const ThreadState& /*thread*/, const Hold& /*hold*/) {}
  // Before a wait, a wake-up, or an attempt at a lock. Taking and releasing one are accesses.
  virtual void uses_lock(const ThreadState& /*thread*/, const Access& /*use*/) {}
  virtual void destroyed(const ThreadState& /*thread*/, SiteId /*site*/, Address /*lock*/,
                         bool /*succeeded*/) {}
  virtual void initialised(Address /*lock*/) {}
  virtual void stack_ends(const ThreadState& /*thread*/, Address /*top*/, std::size_t /*size*/) {}
  // Before a call for a reader-writer lock at which readers wait behind a writer that waits.
  virtual void queues(const ThreadState& /*thread*/, const Hold& /*hold*/) {}
  // In the child of a fork, it wants a lock that a thread of the parent held then, or could have.
  virtual void inherits(const ThreadState& /*thread*/, const Hold& /*hold*/, const Witness& /*holder*/,
                        bool /*was_held*/) {}
  // The process ends while the thread waits for a lock that it holds.
  virtual void blocks_itself(const ThreadState& /*thread*/, const Hold& /*hold*/) {}
  // The thread's clocks are about to change.
  virtual void synchronises(const ThreadState& /*thread*/) {}
  // The thread starts another, or waits for another or for input. Sleeping and taking a lock do not count.
  virtual void waits(const ThreadState& /*thread*/) {}
  // The thread's earlier stores have reached memory.
  virtual void fence(const ThreadState& /*thread*/) {}
  // The range holds new objects from now on.
  virtual void forget(Address /*start*/, std::size_t /*size*/) {}
  // The rest of a freed block, of which `access` was shown only the start.
  virtual void discard(const ThreadState& /*thread*/, const Access& rest) { forget(rest.address, rest.size); }
};

// Which two accesses of one thread to different places the processor may swap.
enum class MemoryModel : std::uint8_t {
  tso,   // a store and a later load, as on x86
  pso,   // two stores as well
  weak,  // any two
};

struct Context {
  Findings findings;
  Host& host;
  LockSets& lock_sets;
  MemoryModel model;
};

using DetectorFactory = std::unique_ptr<Detector>(Context context);

DetectorFactory make_happens_before, make_deadlock, make_lifetime, make_lockset, make_signatures,
    make_sigrace, make_region_inference, make_atomtracker, make_avio, make_vulcan, make_pset, make_lifetx;

struct DetectorInfo {
  enum Trait : std::uint8_t {
    by_default = 1U << 0U,
    // It learns nothing from a plain access that the thread has made before, with no release in between.
    ignores_repeats = 1U << 1U,
    needs_constraints = 1U << 2U,
    // Its survey is of other recordings, whose runs passed.
    needs_training = 1U << 3U,
  };

  std::string_view name;   // for --detect
  std::string_view kind;   // of its findings
  std::string_view title;  // the same, for people
  unsigned traits;
  DetectorFactory* make;
  // Runs in an earlier replay, and leaves memos.
  DetectorFactory* make_survey = nullptr;
};

inline constexpr auto detectors = [] {
  using enum DetectorInfo::Trait;
  return std::to_array<DetectorInfo>({
      {"hb", "data-race", "data race", by_default | ignores_repeats, make_happens_before},
      {"deadlock", "deadlock", "lock-order cycle", by_default | ignores_repeats, make_deadlock},
      {"lockset", "lockset", "no common lock", 0, make_lockset},
      {"sigrace", "data-race", "data race", ignores_repeats, make_sigrace, make_signatures},
      {"atomtracker", "atomicity", "broken atomic region", needs_training, make_atomtracker,
       make_region_inference},
      {"avio", "atomicity", "atomicity violation", 0, make_avio},
      {"vulcan", "sc-violation", "sequential-consistency violation", 0, make_vulcan},
      {"pset", "atomicity", "untested order", needs_constraints, make_pset},
      {"lifetx", "atomicity", "untested interleaving", needs_constraints, make_lifetx},
      {"lifetime", "thread-safety", "use of something dead", by_default | ignores_repeats, make_lifetime},
  });
}();

// Bit n stands for detectors[n].
using DetectorSet = std::uint32_t;

template <typename Predicate>
constexpr DetectorSet detectors_where(const Predicate& holds) {
  DetectorSet set = 0;
  for (std::size_t index = 0; index < detectors.size(); ++index)
    set |= holds(detectors[index]) ? 1U << index : 0;
  return set;
}

// Empty for an unknown name.
constexpr DetectorSet detector_named(std::string_view name) {
  return detectors_where([name](const DetectorInfo& detector) { return detector.name == name; });
}

constexpr DetectorSet detectors_with(DetectorInfo::Trait trait) {
  return detectors_where([trait](const DetectorInfo& detector) { return (detector.traits & trait) != 0; });
}

// What one replay runs.
struct Orders {
  DetectorSet detectors = 0;
  bool surveys = false;  // of those detectors, in their place
  MemoryModel model = MemoryModel::tso;
};

}  // namespace retread::analysis
