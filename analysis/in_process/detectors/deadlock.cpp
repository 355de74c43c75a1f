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
  explicit Deadlock(Findings findings) : findings_(std::move(findings)) {}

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
    const Place place{hold.site, hold.calls, thread.locks};
    findings_.observed(std::array{Witness{thread.id, AccessKind::write, Form::lock, place, hold.lock}});
  }

  void forget(Address start, std::size_t size) override { order_.forget(start, size); }

 private:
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
  Locks order_;
  std::vector<LockUse> held_;
  FlatMap<std::uint64_t> pending_;  // by thread: the key of the request that it waits for
};

}  // namespace

std::unique_ptr<Detector> make_deadlock(Context context) {
  return std::make_unique<Deadlock>(std::move(context.findings));
}

}  // namespace retread::analysis
