// Lock-order cycles that could become deadlocks.
//
// Requests can be pending at once if they come from different threads, and none is forced to come before
// another. Each is checked when it is made, against the latest occurrence of each earlier one, so a cycle is
// found even if its locks die later, or if the run hangs in it. In that case all its requests are still
// pending, and it is observed.
#include "analysis/in_process/detector.h"
#include "events/lock_order.h"

namespace retread::analysis {
namespace {

struct Wish {
  ThreadId thread = ThreadId::none;
  Place place;
  Time time = 0;
  VectorClock forced;
  // How many requests were known when a search from here last met no cycle of any kind.
  std::uint64_t cleared_at = 0;
};

using Locks = LockOrder<Wish>;

class Deadlock final : public Detector {
 public:
  Deadlock(Findings findings, const LockSets& lock_sets)
      : findings_(std::move(findings)), lock_sets_(lock_sets) {}

  // A std::mutex ends without a call. The sign of its successor is the write that initialises it.
  void access(const ThreadState& thread, const Access& access) override {
    if (access.form == Form::lock) pending_[number_of(thread.id)] = 0;
    if (!access.writes() || !is_plain(access.form)) return;
    // The program's own locks are written to all the time.
    order_.overwrite(access.address, access.size,
                     [this](Address lock) { return !findings_.is_benign(lock); });
  }

  void wants(const ThreadState& thread, const Hold& hold) override {
    if (thread.held.empty()) return;
    held_.clear();
    for (const auto& held : thread.held) held_.push_back({held.hold.lock, held.hold.shared});
    Locks::Request& request = order_.request(number_of(thread.id), {hold.lock, hold.shared}, held_);
    Wish& wish = request.note;
    wish.thread = thread.id;
    wish.place = thread.at(hold.site);
    wish.time = thread.now();
    wish.forced = thread.past.forced;
    pending_[number_of(thread.id)] = request.key;
    if (wish.cleared_at == order_.request_count()) return;

    bool may_change = false;  // the result, when the same requests are made again
    const auto may_meet = [&may_change](const Locks::Request& one, const Locks::Request& other) {
      if (one.note.thread == other.note.thread) return false;
      const bool ordered = one.note.forced.covers(other.note.thread, other.note.time) ||
                           other.note.forced.covers(one.note.thread, one.note.time);
      may_change = may_change || ordered;
      return !ordered;
    };
    constexpr int most_steps = 10'000;
    order_.search(request, most_steps, may_meet, [&](Locks::Cycle cycle) {
      report(cycle);
      may_change = true;
    });
    if (!may_change) wish.cleared_at = order_.request_count();
  }

  // Not when it asks, because some programs have another thread unlock the mutex.
  void blocks_itself(const ThreadState& thread, const Hold& hold) override {
    findings_.observed(std::array{witness_for(thread, hold)}, "self-deadlock");
  }

  void inherits(const ThreadState& thread, const Hold& hold, const Witness& holder, bool was_held) override {
    const std::array witnesses{holder, witness_for(thread, hold)};
    constexpr std::string_view title = "lock held across a fork";
    was_held ? findings_.observed(witnesses, title) : findings_.predicted(witnesses, title);
  }

  // A writer that comes between a thread's two read locks waits for the first, and the second for the writer.
  void queues(const ThreadState& thread, const Hold& hold) override {
    const auto is_this = [&hold](const ThreadState::Held& held) { return held.hold.lock == hold.lock; };
    if (hold.shared && std::ranges::none_of(thread.held, is_this)) return;
    std::array<Queuer, 2>& sides = queuers_[hold.lock];
    const Queuer& own = sides[hold.shared ? 0 : 1] = {witness_for(thread, hold), thread.now()};
    const Queuer& other = sides[hold.shared ? 1 : 0];
    const auto is_gate = [&](const Hold& one) {
      return one.lock != hold.lock &&
             lock_sets_.any_of(other.witness.place.locks,
                               [&one](const Hold& theirs) { return one.excludes(theirs); });
    };
    if (other.time != 0 && !thread.is_forced_after(other.witness.thread, other.time) &&
        !lock_sets_.any_of(own.witness.place.locks, is_gate))
      findings_.predicted(std::array{other.witness, own.witness}, "second read lock against a writer");
  }

  void forget(Address start, std::size_t size) override {
    order_.forget(start, size);
    queuers_.forget(start, size);
  }

 private:
  struct Queuer {
    Witness witness;
    Time time = 0;
  };

  static Witness witness_for(const ThreadState& thread, const Hold& hold) {
    return {thread.id, AccessKind::write, Form::lock, {hold.site, hold.calls, thread.locks}, hold.lock};
  }

  void report(Locks::Cycle cycle) {
    std::vector<Witness> witnesses;
    for (std::size_t index = cycle.size(); index-- > 0;) {
      const Locks::Request& request = *cycle[index];
      witnesses.push_back(
          {request.note.thread, AccessKind::write, Form::lock, request.note.place, request.wanted.lock});
    }
    const bool hangs = std::ranges::all_of(cycle, [this](const Locks::Request* request) {
      return pending_[number_of(request->note.thread)] == request->key;
    });
    hangs ? findings_.observed(witnesses) : findings_.predicted(witnesses);
  }

  Findings findings_;
  const LockSets& lock_sets_;
  Locks order_;
  Shadow<std::array<Queuer, 2>, 32, 256> queuers_;  // the last second reader and the last writer
  std::vector<LockUse> held_;
  FlatMap<std::uint64_t> pending_;  // by thread: the key of the request that it waits for
};

}  // namespace

std::unique_ptr<Detector> make_deadlock(Context context) {
  return std::make_unique<Deadlock>(std::move(context.findings), context.lock_sets);
}

}  // namespace retread::analysis
