// Violations of sequential consistency: Vulcan's two-thread cycles.
//
// One thread touches x and then y, another y and then x, and the accesses conflict on both. If the second
// access of each came before the first of the other, no interleaving explains the run. That takes a
// reordering on at least one *side*, and x86 makes only one: a load overtakes an earlier store to another
// place, unless a fence or a locked instruction lies between.
//
// A cycle is predicted if its sides ran at some time, and neither a common lock nor the order of the threads
// keeps them from overlapping. It is observed if the recording shows that both loads missed the other side's
// store. A replay is sequentially consistent, so one of them is then handed a value that memory has lost.
#include "analysis/in_process/detector.h"
#include "analysis/in_process/watchlist.h"

namespace retread::analysis {
namespace {

class Vulcan final : public Detector {
 public:
  explicit Vulcan(Context context)
      : findings_(std::move(context.findings)), lock_sets_(context.lock_sets), model_(context.model) {}

  void access(const ThreadState& thread, const Access& access) override {
    if (!is_scalar(access.form) && access.form != Form::atomic && access.form != Form::locked) return;
    Variable* variable = variables_.find_or_add(thread, access);
    if (variable == nullptr) return;
    if (variable->life == 0) variable->life = ++lives_;
    const Step now{witness_of(thread, access, access.address), variable->life, ++order_, access.freshness};
    std::vector<Recent>& window = window_of(thread);
    std::erase_if(window,
                  [&](const Recent& old) { return thread.accesses - old.accesses > longest_distance; });
    bool reread = false;
    for (const Recent& first : window) {
      if (first.step.life == now.life) {
        reread = reread || !first.step.witness.writes();
      } else if (first.step.witness.writes() || model_ != MemoryModel::tso) {
        add_side(*variable, {first.step, now, first.time, may_swap(first, now, window), reread},
                 first.forced);
      }
    }
    if (access.writes()) variable->last_store = now.order;
    std::erase_if(window, [&](const Recent& old) {
      return old.step.life == now.life && old.step.witness.kind == access.kind;
    });
    if (window.size() == most_recent) window.erase(window.begin());
    window.push_back({now, thread.now(), thread.accesses, access.form == Form::locked, thread.past.forced});
  }

  void fence(const ThreadState& thread) override {
    for (Recent& recent : window_of(thread)) recent.fenced = true;
  }

  void forget(Address start, std::size_t size) override { variables_.forget(start, size); }

 private:
  static constexpr std::size_t most_recent = 12;
  static constexpr std::uint64_t longest_distance = 32;  // in accesses
  static constexpr std::size_t most_sides = 32;

  struct Step {
    Witness witness;
    std::uint64_t life;   // tells apart the variables that have had its address
    std::uint64_t order;  // among all threads
    Freshness freshness;
  };
  struct Recent {
    Step step;
    Time time;
    std::uint64_t accesses;
    bool fenced;
    VectorClock forced;
  };
  struct Side {
    Step first;
    Step second;
    Time time;  // of the first
    bool swaps;
    bool rereads;  // the thread had read the second variable just before the first access, too
  };
  struct Variable {
    std::uint64_t life = 0;
    std::uint64_t last_store = 0;
    std::vector<Side> sides;  // that begin here, oldest first
  };

  std::vector<Recent>& window_of(const ThreadState& thread) {
    if (windows_.size() <= number_of(thread.id)) windows_.resize(number_of(thread.id) + 1);
    return windows_[number_of(thread.id)];
  }

  [[nodiscard]] bool may_swap(const Recent& recent, const Step& step, std::span<const Recent> window) const {
    const Witness& first = recent.step.witness;
    const Witness& second = step.witness;
    if (recent.fenced) return false;
    if (second.writes()) {
      if (second.form == Form::atomic || model_ == MemoryModel::tso) return false;
    } else if (std::ranges::any_of(window, [&](const Recent& own) {
                 return own.step.life == step.life && own.step.witness.writes() && !own.fenced;
               })) {
      return false;  // it is served from the thread's own store buffer
    }
    return first.writes() || (model_ == MemoryModel::weak && first.form != Form::atomic);
  }

  // A thread that backs off and then looks again at what it has just read is waiting, as in Dekker's lock.
  // Against a fenced side, an old value only makes it wait longer.
  static bool can_reorder(const Side& one, const Side& other) {
    return (one.swaps && other.swaps) || (one.swaps && !one.rereads) || (other.swaps && !other.rereads);
  }

  [[nodiscard]] bool can_race(const Step& one, const Step& other) const {
    return one.life == other.life && (one.witness.writes() || other.witness.writes()) &&
           !exclude_each_other(lock_sets_, one.witness.place.locks, other.witness.place.locks);
  }

  // `variable` is that of the side's second access.
  void add_side(const Variable& variable, const Side& side, const VectorClock& forced_before) {
    Variable* start = variables_.find(side.first.witness.address);
    if (start == nullptr || start->life != side.first.life) return;
    for (const Side& other : variable.sides) {
      const ThreadId other_thread = other.first.witness.thread;
      if (other_thread == side.first.witness.thread || !can_race(side.first, other.second) ||
          !can_race(side.second, other.first) || !can_reorder(side, other) ||
          forced_before.covers(other_thread, other.time)) {
        continue;
      }
      const std::array cycle{other.first.witness, other.second.witness, side.first.witness,
                             side.second.witness};
      const bool observed = side.second.freshness == Freshness::stale &&
                            variable.last_store == other.first.order && missed(other.second, side.first);
      observed ? findings_.observed(cycle) : findings_.predicted(cycle);
    }
    std::erase_if(start->sides, [&](const Side& old) {
      return old.first.witness.thread == side.first.witness.thread && old.second.life == side.second.life &&
             old.first.witness.kind == side.first.witness.kind &&
             old.second.witness.kind == side.second.witness.kind && old.swaps == side.swaps &&
             old.rereads == side.rereads;
    });
    if (start->sides.size() == most_sides) start->sides.erase(start->sides.begin());
    start->sides.push_back(side);
  }

  static bool missed(const Step& load, const Step& store) {
    return load.freshness == (load.order < store.order ? Freshness::current : Freshness::stale);
  }

  Findings findings_;
  LockSets& lock_sets_;
  MemoryModel model_;
  std::vector<std::vector<Recent>> windows_;  // each thread's latest accesses, oldest first
  Watchlist<Variable> variables_;
  std::uint64_t lives_ = 0;
  std::uint64_t order_ = 0;
};

}  // namespace

std::unique_ptr<Detector> make_vulcan(Context context) {
  return std::make_unique<Vulcan>(std::move(context));
}

}  // namespace retread::analysis
