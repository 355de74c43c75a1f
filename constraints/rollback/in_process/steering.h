// Keeps a rolled-back process away from the interleaving that failed.
//
// For a while one thread runs at a time, until it waits for another thread or for the outside. A sleep is no
// such wait. That leaves no room for a torn check or update, or for two locks taken crosswise. What remains
// is the order of the threads, and each attempt tries another: the one that failed goes first, or last. A
// thread that keeps its turn for too long goes to the back.
#pragma once

#include <vector>

#include "constraints/rollback/in_process/checkpointer.h"
#include "runtime/base/lock.h"
#include "runtime/syscalls/syscall.h"
#include "runtime/thread.h"

namespace retread {

class Steering {
 public:
  void begin(const RollbackPlan& plan, const Berth& berth);
  [[nodiscard]] bool active() const { return active_.load(std::memory_order_relaxed); }
  void end() { active_ = false; }

  // A thread that will call `take` soon.
  void expect(const Thread& thread);
  // Returns when it is the thread's turn, or the steering is over. No lock of the runtime's may be held.
  // If it is given a checkpointer, it returns false when that calls first.
  bool take(const Thread& thread, const Checkpointer* checkpointer = nullptr);
  // Whether a thread waits for its turn where it cannot come to rest.
  [[nodiscard]] bool hinders_checkpoints() const { return active() && unresting_ != 0; }
  void release(const Thread& thread);
  // Before a system call. The steering ends once the thread that failed has written something and waits for
  // more to do.
  void note_call(const Thread& thread, const Syscall& call);

 private:
  // The thread keeps its turn.
  void note_sleep(const Thread& thread);
  bool await_turn(const Thread& thread, const Checkpointer* checkpointer);
  void send_back(const Thread& thread);
  [[nodiscard]] bool is_over(std::int64_t now) const;
  // The lowest goes first.
  [[nodiscard]] std::int64_t rank_of(const Thread* thread) const;
  [[nodiscard]] const Thread* best_waiting() const;

  RollbackPlan plan_{};
  const Berth* berth_ = nullptr;
  std::atomic<int> unresting_ = 0;
  std::atomic<bool> active_ = false;
  kernel::FutexWord changes_{};
  Lock lock_;
  std::vector<const Thread*> waiting_;
  std::vector<ThreadId> sent_back_;  // in their order
  const Thread* holder_ = nullptr;
  std::int64_t holder_overdue_ = 0;
  bool holder_has_slept_ = false;
  bool may_preempt_ = false;
  bool failed_thread_wrote_ = false;
  std::int64_t starts_ = 0;
  std::int64_t ends_ = 0;
};

}  // namespace retread
