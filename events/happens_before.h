// Which events lie in each thread's past. The caller chooses which synchronisation counts, and what the times
// are.
#pragma once

#include "events/base/flat_map.h"
#include "events/event.h"
#include "events/vector_clock.h"

namespace retread {

class HappensBefore {
 public:
  // Takes a `create` or `join` of the thread numbered `object`, or a `wake` or `woken` on any other. `now` is
  // the time of the thread that others come after. Returns whether it was one of those four.
  bool add(EventType type, ThreadId thread, std::uint64_t object, Time now) {
    const auto other = static_cast<ThreadId>(object);
    if (type == EventType::create) hand_over(thread, now, other);
    if (type == EventType::join) hand_over(other, now, thread);
    if (type == EventType::wake) objects_[object + 1].learn_from(past_of(thread), thread, now);
    if (const VectorClock* clock = type == EventType::woken ? objects_.find(object + 1) : nullptr)
      past_of(thread).join(*clock);
    return type == EventType::create || type == EventType::join || type == EventType::wake ||
           type == EventType::woken;
  }

  // Whether what `earlier` did by `time` lies in the past of `later`.
  [[nodiscard]] bool orders(ThreadId earlier, Time time, ThreadId later) {
    return past_of(later).covers(earlier, time);
  }

  VectorClock& past_of(ThreadId thread) {
    if (threads_.size() <= number_of(thread)) threads_.resize(number_of(thread) + 1);
    return threads_[number_of(thread)];
  }
  // Once it has been joined.
  void forget(ThreadId thread) { past_of(thread) = VectorClock(); }

 private:
  void hand_over(ThreadId from, Time now, ThreadId to) {
    past_of(std::max(from, to));
    past_of(to).learn_from(past_of(from), from, now);
  }

  std::vector<VectorClock> threads_;
  FlatMap<VectorClock> objects_;
};

}  // namespace retread
