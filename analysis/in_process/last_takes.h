// Who has last taken each lock. The child of a fork lacks the other threads, and so waits for ever for a lock
// that one of them held.
#pragma once

#include "analysis/in_process/host.h"
#include "events/shadow.h"

namespace retread::analysis {

class LastTakes {
 public:
  struct Take {
    Footprint footprint;
    bool is_held = false;  // at the fork
  };

  void note(const ThreadState& thread, const Hold& hold, bool is_held) {
    const Footprint footprint{thread.epoch,
                              mask_of<cell>(hold.lock, 1),
                              {hold.site, hold.calls, thread.locks},
                              hold.shared ? AccessKind::read : AccessKind::write,
                              Form::lock};
    takes_[hold.lock] = {footprint, is_held};
  }
  void forget(Address start, std::size_t size) { takes_.forget(start, size); }

  // One that excludes `hold`, and that the fork could have come in the middle of.
  const Take* open_at_fork(const Hold& hold, const LockSets& sets) {
    const Take* take = takes_.find(hold.lock);
    if (take == nullptr || take->footprint.bytes != mask_of<cell>(hold.lock, 1)) return nullptr;
    const Footprint& last = take->footprint;
    if (last.thread() == forker.id || (hold.shared && last.kind == AccessKind::read)) return nullptr;
    const bool is_over = forker.happens_after(last.thread(), last.time()) ||
                         exclude_each_other(sets, last.place.locks, forker.locks);
    return take->is_held || !is_over ? take : nullptr;
  }

  ThreadState forker;

 private:
  static constexpr std::size_t cell = 32;
  Shadow<Take, cell, 1024> takes_;
};

}  // namespace retread::analysis
