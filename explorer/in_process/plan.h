// How a search tells the explorer inside the program what to do in one run.
#pragma once

#include "explorer/in_process/idioms.h"

namespace retread::explorer {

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

// For the uniform walk, how many of the selected operations a thread is expected to make. Otherwise its
// speed.
struct Weight {
  ThreadName thread;
  std::uint32_t count = 0;
};

// A dependence to bring about.
struct Target {
  // What a thread at `then` does once another has passed `first`.
  enum class Haste : std::uint8_t { none, goes_next, runs_on };

  Place first = Place::none;
  Place then = Place::none;
  Place gate = Place::none;  // where to hold the second thread instead, so that it holds no lock
  Haste haste = Haste::none;
  bool every_time = false;
  std::uint32_t skipped = 0;  // how often `then` may pass before the aiming begins
  // One thread is held at a time, until another has passed `first` with its very object. The others go on.
  bool by_object = false;
};

// Threads that each hold one of these locks and want the next.
struct LockCycle {
  std::array<Address, 4> locks{};
  std::uint32_t size = 0;
  Place gate = Place::none;   // where the first lock is taken
  std::uint32_t skipped = 0;  // how often it is taken there before the time that counts
};

// The moment at which a thread has had `count` events at a site, and is about to have another.
struct Cue {
  ThreadName thread;
  SiteKey site = SiteKey::none;
  std::uint32_t count = 0;
};

// One remote access that is to come between two local ones. A gate is the access itself, or the lock before
// it.
struct Triple {
  Cue previous;
  Cue remote_gate;
  Cue remote;
  Cue current_gate;
  Cue current;
};

enum class ChooserKind : std::uint8_t {
  deviations,
  turns,
  random,
  pct,
  default_walk,
  place_walk,
  history_walk,
  thread_walk,
  uniform_walk,
  speeds,
  active,
  forcing,
  cycle,
  novelty_walk,
};

struct ChooserSettings {
  ChooserKind kind = ChooserKind::deviations;
  std::uint64_t seed = 0;
  std::uint32_t depth = 0;          // pct
  std::uint32_t length = 0;         // pct: the expected number of decisions
  std::array<Target, 4> targets{};  // the priority walks
  IRoot iroot{};                    // active
  std::uint64_t window = default_window;
  bool youngest_first = false;  // active
  LockCycle cycle{};
  Triple triple{};  // forcing
};

// Where decisions are made. A schedule means the same only under the same grain.
struct Grain {
  // In which threads libc's atomics, and accesses that no run has shown to be shared, are scheduling points
  // too.
  enum class Fine : std::uint8_t { nowhere, in_workers, everywhere };

  Fine fine = Fine::nowhere;
  // How many times a thread that is at work may run on after its share of time.
  std::uint32_t extra_shares = 0;
};

// Two sites, the lesser first, that have nearly collided. `chance` is that of a delay at either.
struct Trap {
  static constexpr std::uint32_t certain = 256;

  std::array<SiteKey, 2> sites{};
  std::uint32_t chance = certain;
};

// A call of a function that must not run beside certain others.
struct UnsafeCall {
  SiteKey site = SiteKey::none;
  bool writes = false;
  std::uint32_t state = 0;  // the number of the hidden state that it uses; zero for its first argument
};

// Two threads that were both about to touch one thing.
struct Conflict {
  struct Side {
    ThreadId thread = ThreadId::none;
    SiteKey site = SiteKey::none;
    bool writes = false;
  };
  Side delayed;
  Side arriving;
  Address address = 0;
  bool is_call = false;
};

}  // namespace retread::explorer
