// Atomicity violations on one variable: a remote access between two consecutive accesses of one thread, such
// that no serial order has the same effect.
//
// Those triples are read-write-read, write-write-read, read-write-write and write-read-write. One is
// predicted when the remote access came before or after the pair but could have come between: nothing forces
// its order, and it needs no lock that was held from the first access to the second. A pair is not taken to
// be meant as atomic if its accesses are far apart, if they lie in two rounds of a loop, or if the thread
// waited for another in between.
#include "analysis/in_process/detector.h"
#include "analysis/in_process/watchlist.h"

namespace retread::analysis {
namespace {

class Avio final : public Detector {
 public:
  explicit Avio(Context context) : findings_(std::move(context.findings)), lock_sets_(context.lock_sets) {}

  void access(const ThreadState& thread, const Access& access) override {
    Variable* watched = is_scalar(access.form) ? variables_.find_or_add(thread, access) : nullptr;
    if (watched == nullptr) return;
    Variable& variable = *watched;
    const Visit now{witness_of(thread, access, access.address), thread.now(), thread.accesses, ++order_};
    for (const Pair& pair : variable.pairs) {
      if (!thread.is_forced_after(pair.second.witness.thread, pair.second.time) && could_split(now, pair)) {
        findings_.predicted(std::array{pair.first.witness, now.witness, pair.second.witness});
      }
    }
    if (const Visit* previous = previous_in_region(variable, now))
      close_pair(variable, thread, *previous, now);
    remember(variable.visits, now, [&](const Visit& visit) { return visit.repeats(now); });
  }

  void forget(Address start, std::size_t size) override { variables_.forget(start, size); }
  void waits(const ThreadState& thread) override { last_waits_[number_of(thread.id)] = thread.accesses; }

 private:
  // In accesses of the thread to memory that may be shared.
  static constexpr std::uint64_t longest_distance = 1000;
  static constexpr std::size_t most_remembered = 32;

  struct Visit {
    Witness witness;
    Time time;
    std::uint64_t accesses;
    std::uint64_t order;  // among all threads

    [[nodiscard]] bool repeats(const Visit& other) const {
      return witness.thread == other.witness.thread && witness.place.site == other.witness.place.site &&
             witness.place.calls == other.witness.place.calls && witness.kind == other.witness.kind;
    }
  };
  struct Pair {
    Visit first;
    Visit second;
    LockSets::Id throughout;
  };
  // Both lists hold the latest of each kind, oldest first.
  struct Variable {
    std::vector<Visit> visits;
    std::vector<Pair> pairs;
  };

  template <typename Item, typename Predicate>
  static void remember(std::vector<Item>& items, const Item& item, const Predicate& is_replaced) {
    std::erase_if(items, is_replaced);
    if (items.size() == most_remembered) items.erase(items.begin());
    items.push_back(item);
  }

  const Visit* previous_in_region(const Variable& variable, const Visit& now) {
    const auto previous =
        std::find_if(variable.visits.rbegin(), variable.visits.rend(),
                     [&](const Visit& visit) { return visit.witness.thread == now.witness.thread; });
    if (previous == variable.visits.rend() || now.accesses - previous->accesses > longest_distance)
      return nullptr;
    const auto goes_round = [&](const Pair& pair) {
      return pair.first.repeats(now) && pair.second.repeats(*previous);
    };
    const bool loops = previous->repeats(now) || std::ranges::any_of(variable.pairs, goes_round);
    return loops || previous->accesses <= last_waits_[number_of(now.witness.thread)] ? nullptr : &*previous;
  }

  static bool is_unserializable(const Visit& remote, const Pair& pair) {
    const bool both_write =
        pair.first.witness.kind == AccessKind::write && pair.second.witness.kind == AccessKind::write;
    return remote.witness.kind == (both_write ? AccessKind::read : AccessKind::write);
  }

  [[nodiscard]] bool could_split(const Visit& remote, const Pair& pair) const {
    return is_unserializable(remote, pair) &&
           !exclude_each_other(lock_sets_, pair.throughout, remote.witness.place.locks);
  }

  void close_pair(Variable& variable, const ThreadState& thread, const Visit& first, const Visit& second) {
    Pair pair{first, second, LockSets::Id::empty};
    for (const ThreadState::Held& held : thread.held) {
      if (held.since < first.accesses) pair.throughout = lock_sets_.push(pair.throughout, held.hold);
    }
    // Between two writes, only the first remote access can see the intermediate value.
    bool overwritten = false;
    for (const Visit& remote : variable.visits) {
      if (remote.witness.thread == thread.id) continue;
      const std::array triple{first.witness, remote.witness, second.witness};
      if (remote.order > first.order) {
        if (is_unserializable(remote, pair) && !overwritten) findings_.observed(triple);
        overwritten = overwritten || remote.witness.kind == AccessKind::write;
      } else if (!thread.is_forced_after(remote.witness.thread, remote.time) && could_split(remote, pair)) {
        findings_.predicted(triple);
      }
    }
    remember(variable.pairs, pair,
             [&](const Pair& old) { return old.first.repeats(first) && old.second.repeats(second); });
  }

  Findings findings_;
  LockSets& lock_sets_;
  Watchlist<Variable> variables_;
  FlatMap<std::uint64_t> last_waits_;  // by thread, in its accesses
  std::uint64_t order_ = 0;
};

}  // namespace

std::unique_ptr<Detector> make_avio(Context context) { return std::make_unique<Avio>(std::move(context)); }

}  // namespace retread::analysis
