// What the enforcer keeps for each thread.
#pragma once

#include <algorithm>

#include "constraints/guards/in_process/plan.h"
#include "constraints/guards/in_process/slot.h"
#include "runtime/thread.h"

namespace retread {

// A region that the thread is in, or has been armed for.
struct Stay {
  RegionId region = RegionId::none;
  Slot* slot = nullptr;  // null while it is only armed
  Address key = 0;
  Slot::Hold hold{};
};

// Only its thread changes a Worker. A waiter reads the others' without a lock, to learn whom it waits for:
// that may be out of date, and is never more than a reason to wait longer or to give up sooner.
struct Worker {
  static constexpr std::size_t most_stays = 16;

  std::atomic<Thread*> thread{};  // null while it is spare
  ThreadId id = ThreadId::none;
  int kernel_id = 0;
  Address stack_begin = 0;
  Address stack_end = 0;
  Worker* next = nullptr;

  bool busy = false;  // inside the enforcer, where a signal's handler must not come in
  std::uint32_t until_sample = 1;
  Caller frame{};  // the program's, at the present probe

  std::uint32_t stay_count = 0;
  std::array<Stay, most_stays> stays{};
  std::uint64_t entries = 0;                              // tells one stay from the next
  bool has_slept = false;                                 // since its last entry
  std::atomic<std::int64_t> processor_time_at_release{};  // of the last guard that others have slept on

  std::atomic<Slot*> awaited_slot{};
  std::atomic<Stake> awaited_stake{};
  std::atomic<Address> awaited_mutex{};

  [[nodiscard]] std::int64_t processor_time() const {
    constexpr unsigned clock_of_one_thread = 6;
    return kernel::now(static_cast<clockid_t>(~static_cast<unsigned>(kernel_id) << 3U | clock_of_one_thread));
  }

  [[nodiscard]] std::span<Stay> open() {
    return {stays.data(), std::min<std::size_t>(stay_count, most_stays)};
  }

  Stay* stay_in(RegionId region) {
    for (Stay& stay : open()) {
      if (stay.region == region) return &stay;
    }
    return nullptr;
  }

  // The stay that holds most of the slot.
  Stay* holder_of(const Slot& slot) {
    Stay* best = nullptr;
    for (Stay& stay : open()) {
      if (stay.slot == &slot && stay.hold.amount > (best == nullptr ? 0 : best->hold.amount)) best = &stay;
    }
    return best;
  }
};

// Workers are never freed, so the list can be walked at any time.
class Workers {
 public:
  Worker& add(Thread& thread) {
    Worker* worker = find(
        [&thread](Worker& spare) {
          Thread* none = nullptr;
          return spare.thread == nullptr && spare.thread.compare_exchange_strong(none, &thread);
        },
        true);
    if (worker != nullptr) return *worker;
    worker = new Worker{.thread = &thread, .next = first_};
    while (!first_.compare_exchange_weak(worker->next, worker)) {
    }
    return *worker;
  }

  template <typename Predicate>
  Worker* find(Predicate matches, bool among_spare = false) const {
    Worker* worker = first_;
    while (worker != nullptr && !((among_spare || worker->thread != nullptr) && matches(*worker)))
      worker = worker->next;
    return worker;
  }

  [[nodiscard]] bool is_alone(const Worker& worker) const {
    return find([&worker](const Worker& other) { return &other != &worker; }) == nullptr;
  }

 private:
  std::atomic<Worker*> first_{};
};

}  // namespace retread
