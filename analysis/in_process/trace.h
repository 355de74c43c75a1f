// What detectors are told about a thread and its accesses.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "events/base/flat_map.h"
#include "events/sync.h"
#include "events/vector_clock.h"

namespace retread::analysis {

// A thread and its own time, which advances whenever it releases something, in one word.
using Epoch = std::uint64_t;
inline constexpr unsigned thread_bits = 24;

constexpr std::uint64_t key_for(SiteId site) { return static_cast<std::uint64_t>(site); }

// Lists that share their tails, so that a number stands for a whole call stack or set of locks.
template <typename Item>
class Chains {
 public:
  enum class Id : std::uint32_t { empty = 0 };

  // An item that is in the list already cuts it back to there, which keeps recursion from making new lists.
  Id push(Id tail, const Item& item) {
    Id& known = ids_[key_of(tail, key_for(item))];
    if (known != Id::empty) return known;
    for (Id id = tail; id != Id::empty; id = link(id).tail) {
      if (link(id).item == item) return known = id;
    }
    links_.push_back({item, tail});
    return known = static_cast<Id>(links_.size());
  }

  template <typename Predicate>
  [[nodiscard]] bool any_of(Id id, const Predicate& holds) const {
    while (id != Id::empty && !holds(link(id).item)) id = link(id).tail;
    return id != Id::empty;
  }

  // The latest first.
  [[nodiscard]] std::vector<Item> items(Id id) const {
    std::vector<Item> all;
    for (; id != Id::empty; id = link(id).tail) all.push_back(link(id).item);
    return all;
  }

 private:
  struct Link {
    Item item;
    Id tail;
  };

  [[nodiscard]] const Link& link(Id id) const { return links_[static_cast<std::size_t>(id) - 1]; }

  std::vector<Link> links_;
  FlatMap<Id> ids_;
};

using CallStacks = Chains<SiteId>;

// A lock, and how and where it was taken.
struct Hold {
  Address lock = 0;
  bool shared = false;
  SiteId site = SiteId::unknown;
  CallStacks::Id calls = CallStacks::Id::empty;

  bool operator==(const Hold&) const = default;
  [[nodiscard]] bool excludes(const Hold& other) const {
    return lock == other.lock && !(shared && other.shared);
  }
};

constexpr std::uint64_t key_for(const Hold& hold) {
  return key_of(hold.lock, hold.shared, hold.site, hold.calls);
}

using LockSets = Chains<Hold>;

inline bool exclude_each_other(const LockSets& sets, LockSets::Id one, LockSets::Id other) {
  return sets.any_of(one, [&](const Hold& hold) {
    return sets.any_of(other, [&](const Hold& theirs) { return hold.excludes(theirs); });
  });
}

// Where a thread was, and what it held there.
struct Place {
  SiteId site = SiteId::unknown;
  CallStacks::Id calls = CallStacks::Id::empty;
  LockSets::Id locks = LockSets::Id::empty;

  bool operator==(const Place&) const = default;
};

enum class Form : std::uint8_t {
  word,    // one plain instruction of at most 8 bytes, which is what an unrecognised atomic looks like
  update,  // the same, but a read whose value goes back changed, as in `++count`
  block,   // a wider instruction, a string function, or the destruction of a lock
  kernel,  // of a system call, to its buffer or its descriptor
  free,    // of a heap block
  atomic,  // a `mov` that is an acquire load or a release store
  locked,  // a read-modify-write that acquires, releases and fences
  lock,    // a call that takes or releases the lock at this address
};

constexpr bool is_plain(Form form) { return form <= Form::free; }
constexpr bool is_scalar(Form form) { return form <= Form::update; }

// How the value that a load saw in the recorded run compares with what memory holds in the replay.
enum class Freshness : std::uint8_t { unknown, current, stale };

// Any longer length has gone negative, just before the crash.
inline constexpr std::size_t longest_range = std::size_t{1} << 30U;

struct Access {
  SiteId site;
  Address address;
  std::size_t size;
  AccessKind kind;
  Form form;
  bool relaxed = false;  // atomic, but it neither acquires nor releases
  Freshness freshness = Freshness::unknown;
  bool tested = false;       // a read that decides a branch
  bool writes_next = false;  // a read whose instruction goes on to write

  [[nodiscard]] bool writes() const { return kind == AccessKind::write; }
};

// What is known to come before some point, in two senses.
struct Past {
  // In this run: through any synchronisation.
  VectorClock happened;
  // In other runs too: through creation, joining and waiting for another thread, but not through who
  // happened to get a lock first.
  VectorClock forced;

  void join(const Past& other) {
    happened.join(other.happened);
    forced.join(other.forced);
  }
};

struct ThreadState {
  struct Held {
    Hold hold;
    std::uint64_t since;  // in `accesses`
    unsigned depth;       // of a recursive lock
  };

  ThreadId id = ThreadId::none;
  Epoch epoch = 0;
  std::uint64_t accesses = 0;
  Past past;
  CallStacks::Id calls = CallStacks::Id::empty;
  LockSets::Id locks = LockSets::Id::empty;
  std::vector<Held> held;  // in the order of taking

  [[nodiscard]] Time now() const { return epoch >> thread_bits; }
  void tick() { epoch += Epoch{1} << thread_bits; }
  [[nodiscard]] Place at(SiteId site) const { return {site, calls, locks}; }
  [[nodiscard]] bool happens_after(ThreadId other, Time time) const {
    return other == id || past.happened.covers(other, time);
  }
  [[nodiscard]] bool is_forced_after(ThreadId other, Time time) const {
    return other == id || past.forced.covers(other, time);
  }
};

}  // namespace retread::analysis
