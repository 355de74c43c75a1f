#include "constraints/enforcement/worker.h"

#include <algorithm>

namespace retread {

Worker* Workers::add(ThreadId id) {
  // Round robin, because an index that is soon reused makes a dead thread's accesses look like one's own.
  for (std::size_t tries = 0; tries < capacity; ++tries) {
    const std::uint32_t index = turn_++ % (capacity - 1) + 1;
    Worker& worker = workers_[index];
    if (worker.alive.exchange(true)) continue;
    worker.id = id;
    worker.index = static_cast<WorkerIndex>(index);
    worker.awaits = 0;
    worker.wakeups = nullptr;
    worker.lock_wanted = 0;
    worker.locks.clear();
    worker.asleep = false;
    worker.waits_for_signal = false;
    worker.finishing = false;
    worker.accessing = SiteId::unknown;
    worker.began = ++worker.lifetx;
    std::uint32_t highest = highest_.load();
    while (highest < index && !highest_.compare_exchange_weak(highest, index)) {
    }
    return &worker;
  }
  return nullptr;
}

const Worker* Workers::awaited_by(const Worker& worker) {
  const std::uint64_t edge = worker.awaits.load();
  const Worker& other = workers_[edge >> 32U];
  // After any progress the waiter looks again, so the edge may be gone.
  return edge != 0 && other.progress.load() == static_cast<std::uint32_t>(edge) ? &other : nullptr;
}

const Worker* Workers::blocker_of(const Worker& worker) {
  if (const Worker* awaited = awaited_by(worker)) return awaited;
  const Address wanted = worker.lock_wanted;
  if (wanted == 0) return nullptr;
  const auto holder = std::ranges::find_if(
      in_use(), [&](Worker& other) { return other.alive && other.locks.contains(wanted); });
  return holder == in_use().end() ? nullptr : &*holder;
}

bool Workers::in_cycle(const Worker& worker) {
  constexpr std::uint32_t longest_cycle = 64;
  const Worker* next = blocker_of(worker);
  for (std::uint32_t steps = 1; next != nullptr && next != &worker && steps < longest_cycle; ++steps) {
    next = blocker_of(*next);
  }
  return next == &worker;
}

bool Workers::is_any_asleep() {
  return std::ranges::any_of(in_use(), [](const Worker& other) { return other.alive && other.asleep; });
}

bool Workers::is_awaited(const Worker& worker) {
  return std::ranges::any_of(
      in_use(), [&](const Worker& other) { return other.alive && awaited_by(other) == &worker; });
}

bool Workers::can_be_helped(const Worker& worker) {
  return std::ranges::any_of(in_use(), [&](const Worker& other) {
    if (&other == &worker || !other.alive || other.need >= worker.need) return false;
    if (other.waits_for_signal && !expects_signals_) return false;
    const std::atomic<std::uint32_t>* wakeups = other.wakeups.load();
    return wakeups == nullptr || wakeups->load() != other.wakeups_seen.load();
  });
}

void Workers::blocks_on(Worker& worker, Address object) {
  worker.wakeups_seen = wakeups_of(object).load();
  worker.wakeups = &wakeups_of(object);
}

}  // namespace retread
