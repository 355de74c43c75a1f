// Runs one thread at a time.
//
// The right to run is a token. A thread gives it up when it is preempted, when it blocks, and around a system
// call that may wait for the outside world. Every pthread primitive blocks on a futex in the end, so the
// scheduler stands in for futexes and sleeps and needs to know nothing else: libc's real mutexes and
// condition variables run on top of it. It therefore knows who waits for what, and sees a deadlock at once.
//
// Under a director, a schedule must not depend on how fast the kernel is. Before each choice the scheduler
// therefore lets the threads that are outside *settle*: each has either come back or is asleep in its call.
#pragma once

#include <vector>

#include "runtime/base/lock.h"
#include "runtime/mode.h"
#include "runtime/serial/clock.h"
#include "runtime/serial/schedule_settings.h"
#include "runtime/serial/strategy.h"

namespace retread {

struct Wait {
  static constexpr std::int64_t forever = INT64_MAX;

  Address futex = 0;  // zero for a sleep
  std::uint32_t bits = ~0U;
  std::int64_t deadline = forever;
  bool is_hold = false;  // at a guard: however short, it is no pause that a director may let run out
};

enum class Wakeup : std::uint8_t { woken, timed_out, interrupted };

class Scheduler {
 public:
  // The calling thread has the token.
  Scheduler(Thread& main, Strategy& strategy, const ScheduleSettings& settings);

  // A new thread is added by its creator, and then waits for its first turn.
  void add(Thread& thread);
  void begin(Thread& thread);
  Handoff remove(Thread& thread);

  // Lets another thread run, if there is one.
  void preempt(Thread& thread) { switch_to(thread, successor(thread)); }
  // The same in two steps. The successor may be the thread itself.
  Thread& successor(Thread& thread);
  void switch_to(Thread& thread, Thread& next);
  Wakeup block(Thread& thread, const Wait& wait);
  int wake(Address futex, int count, std::uint32_t bits = ~0U);
  void wake_all_futexes();

  // Around a real system call that may wait.
  void leave(Thread& thread, bool only_for_signal = false);
  void reenter(Thread& thread);

  // The running thread has made a system call that may end the wait of one that is outside.
  void note_effect() { unsettled_ = true; }

  // From now on something unseen may wake a blocked thread: a timer, a signal or another process.
  void expect_outside_events() { outside_events_ = true; }

  SerialClock& clock() { return clock_; }

 private:
  struct Task;
  static Task& task_of(const Thread& thread);

  // These need the lock.
  void make_ready(Task& task, Wakeup reason);
  void expire_deadlines();
  [[nodiscard]] std::int64_t earliest_deadline(bool sleeps_only) const;
  [[nodiscard]] bool may_skip_idle_time() const;
  Task* choose();
  // `running` is the thread that may go on instead, if there is one.
  Task* ask_director(Thread* running);
  void list_candidates(Thread* running);
  void offer_sleepers();
  void settle();
  // Makes the threads ready that have come back from outside. Returns whether there were any.
  bool admit_returned();
  bool await_return();
  void give_token(Task* task);
  void pass_token() { give_token(choose()); }
  [[noreturn]] void end_in_deadlock() const;

  void await_token(Task& task);
  void sleep_until_turn(Task& task);
  void look_around(Task& task, bool timed_out);

  Strategy& strategy_;
  Director* director_ = strategy_.director();
  std::vector<Contender> candidates_;
  std::int64_t hurried_ = 0;  // how far the director has moved the clock
  ScheduleSettings settings_;
  SerialClock clock_;
  Lock lock_;
  Task* running_ = nullptr;
  std::vector<Thread*> ready_;
  std::vector<Task*> blocked_;  // in the order in which they blocked
  std::vector<Task*> outside_;
  kernel::FutexWord returns_{};
  bool unsettled_ = false;
  std::int64_t outside_patience_;  // how much longer a director may wait in this run
  std::int64_t idle_since_ = 0;    // in real time
  bool outside_events_ = false;
};

}  // namespace retread
