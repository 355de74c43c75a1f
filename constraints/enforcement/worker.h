// What the enforcer keeps for each of the program's threads.
#pragma once

#include <array>
#include <atomic>
#include <optional>
#include <span>

#include "constraints/enforcement/held_locks.h"
#include "constraints/messages.h"
#include "runtime/base/kernel.h"
#include "runtime/base/lock.h"
#include "runtime/events.h"
#include "runtime/probes/probe.h"

namespace retread {

// An index into Workers. Zero is nobody.
using WorkerIndex = std::uint16_t;

// Other threads read the atomic members, and only those.
struct alignas(64) Worker {
  // The stall for order that the thread is in. The more urgent outlasts the less.
  enum class Need : std::uint8_t { none, order, value };

  std::atomic<bool> alive{false};
  std::atomic<ThreadId> id{ThreadId::none};
  std::atomic<int> kernel_id{0};
  WorkerIndex index = 0;

  // Numbers the open LifeTx. A claim holds while it bears this number, so one increment commits them all.
  std::atomic<std::uint32_t> lifetx{0};
  std::atomic<std::uint32_t> broken_lifetx{0};  // the last that a waiter ended by force
  std::atomic<bool> slept{false};               // in this LifeTx
  std::atomic<bool> urged{false};               // to end it at the next yieldpoint
  std::atomic<bool> hurried{false};             // ... however short a time that loop has run

  // What `lifetx` was when the thread itself last ended one, and that plus one if it has been overtaken
  // since.
  std::atomic<std::uint32_t> began{0};
  std::atomic<std::uint32_t> overtaken{0};

  // Changes whenever the thread gives up something that another may be waiting for.
  kernel::FutexWord progress{0};
  std::atomic<std::uint32_t> sleepers{0};  // on `progress`

  // An edge of the wait-for graph: a worker's index, above the value of its `progress` when the wait began.
  std::atomic<std::uint64_t> awaits{0};
  std::atomic<Need> need{Need::none};
  std::atomic<Address> queued_at{0};
  std::atomic<std::int64_t> queued_since{0};
  // Set in a wait without a time limit. The thread cannot move while the counter keeps that value.
  std::atomic<const std::atomic<std::uint32_t>*> wakeups{nullptr};
  std::atomic<std::uint32_t> wakeups_seen{0};

  // What follows changes all the time, so it keeps clear of the cache line that other threads read most.
  alignas(64) HeldLocks locks;
  std::atomic<Address> lock_wanted{0};  // the real lock that the thread is waiting to take
  std::atomic<SiteId> last_site{SiteId::unknown};
  // From the last access of a LifeTx until the thread is next seen.
  std::atomic<bool> finishing{false};
  // What the LifeTxes below this number have done lies before a visible effect, and cannot be rolled back.
  std::atomic<std::uint32_t> sealed{0};
  // In a sleep, which is how a thread is late without being busy.
  std::atomic<bool> asleep{false};
  std::atomic<bool> waits_for_signal{false};

  // From before an access's probe reads whether its site is on until the access is done. See disarm_probe.
  std::atomic<SiteId> accessing{SiteId::unknown};

  Lock* line_held = nullptr;       // from an access to its end
  std::optional<Violation> cycle;  // that the access has closed; see ConflictCycles
  bool cycle_is_sealed = false;
  bool has_claims = false;
  bool commit_when_done = false;
  bool off_script = false;           // this LifeTx has already broken an order
  std::uint32_t unsampled_work = 0;  // see RateWatch
  bool passes_by = false;            // its current call on a lock concerns no constraint
  // The yieldpoints that the open LifeTx has passed: when it first did, or zero if nobody was waiting then.
  struct Loop {
    SiteId top = SiteId::unknown;
    std::int64_t since = 0;
  };
  std::array<Loop, 4> loops;
  std::uint32_t loops_entered = 0;
  // Bit n: the thread may be in a region of rule n.
  std::uint64_t regions = 0;
  SiteId ruled_site = SiteId::unknown;  // from an access to its end
  Address ruled_address = 0;
  // Where the program called the runtime from, for a backtrace.
  enum class Entrance : std::uint8_t { unknown, call, stub } entrance = Entrance::unknown;
  Caller caller;
  const Probe* probe = nullptr;
  Address stack_end = 0;
  Address stack_begin = 0;

  // Zero if it is not known.
  [[nodiscard]] std::int64_t processor_time() const {
    // As pthread_getcpuclockid makes it.
    constexpr unsigned clock_of_thread = 6;
    const auto thread = static_cast<unsigned>(kernel_id.load(std::memory_order_relaxed));
    return thread == 0 ? 0 : kernel::now(static_cast<clockid_t>(~thread << 3U | clock_of_thread));
  }

  void seal() {
    sealed.store(lifetx.load(std::memory_order_relaxed) + (has_claims ? 1 : 0), std::memory_order_relaxed);
  }
  [[nodiscard]] bool has_sealed(std::uint32_t number) const {
    return static_cast<std::int32_t>(sealed - number) > 0;
  }

  void announce_progress() {
    ++progress;
    if (sleepers.load() != 0) kernel::futex_wake(progress);
  }
};

class Workers {
 public:
  // Null when all are in use.
  Worker* add(ThreadId id);
  Worker& operator[](WorkerIndex index) { return workers_[index]; }
  std::span<Worker> in_use() { return std::span(workers_).subspan(1, highest_.load()); }

  // Whether `worker` waits, through others, for itself.
  bool in_cycle(const Worker& worker);
  bool is_awaited(const Worker& worker);
  bool is_any_asleep();
  // Whether some other thread may yet make the access that `worker` is stalled for.
  bool can_be_helped(const Worker& worker);

  void blocks_on(Worker& worker, Address object);
  void wake_all_on(Address object) { ++wakeups_of(object); }
  // Until this is called, a signal could come only from outside, and no stall counts on that.
  void expect_signals() { expects_signals_ = true; }

 private:
  static constexpr std::size_t capacity = 4096;

  const Worker* awaited_by(const Worker& worker);
  // The same, or else the holder of the lock that it wants.
  const Worker* blocker_of(const Worker& worker);
  std::atomic<std::uint32_t>& wakeups_of(Address object) {
    return wakeups_[object * 0x9e37'79b9'7f4a'7c15 >> 54U];
  }

  std::array<Worker, capacity> workers_;
  std::atomic<std::uint32_t> turn_{0};
  std::atomic<std::uint32_t> highest_{0};
  std::atomic<bool> expects_signals_{false};
  std::array<std::atomic<std::uint32_t>, 1024> wakeups_{};
};

}  // namespace retread
