// How a thread waits for a guard, and when it gives up.
//
// It spins for about as long as a futex would take, and then sleeps, so that a holder which has been
// preempted gets the processor. It gives up at once if the holder is waiting for it in turn, through guards
// and mutexes. Otherwise it gives up when one stay of one holder has lasted for the limit. Time during which
// the holder was ready but did not run counts a tenth, for the limit and for the budget.
#pragma once

#include "constraints/guards/in_process/worker.h"
#include "constraints/in_process/messages.h"

namespace retread {

class Stall {
 public:
  Stall(const Plan& plan, const Workers& workers, Worker& worker, Stay& stay);

  // Whether the stay may begin, in which case it has its hold. `own` is the thread's share of the same slot.
  static bool try_enter(Role role, Stay& stay, Slot::Hold own);

  // Returns with the stay begun, by force if need be. Nothing if the guard was switched off meanwhile.
  std::optional<Violation> run(Slot::Hold own);

 private:
  enum class End : std::uint8_t { entered, timed_out, in_cycle, switched_off };

  // One stay of one holder, from when this thread has seen it.
  struct Turn {
    const Slot* slot = nullptr;
    Worker* holder = nullptr;
    std::uint64_t entries = 0;
    std::int64_t began = 0;
    std::int64_t processor_time = 0;

    [[nodiscard]] std::int64_t length(std::int64_t now) const;
  };

  [[nodiscard]] std::int64_t limit() const;
  bool spin(Slot::Hold own);
  End sleep(Slot::Hold own, std::int64_t began, std::int64_t limit);
  Worker* find_holder();
  [[nodiscard]] bool should_give_way() const;
  // The lowest stake among the guards that are waited for on a way from `from` back to this thread.
  [[nodiscard]] std::optional<Stake> way_back(Worker& from, unsigned depth) const;

  const Plan& plan_;
  const Workers& workers_;
  Worker& worker_;
  Stay& stay_;
  Slot& slot_;
  Role role_;
  PlannedGuard& guard_;
  Violation violation_;
  Turn turn_;
  std::int64_t cost_ = 0;  // for the budget
};

// Has the slot's sleepers look at it again, if `any`.
void wake_sleepers(Slot& slot, bool any);

}  // namespace retread
