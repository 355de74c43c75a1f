// The interface of the code that keeps guards.
//
// It is no Observer. It runs beside any of them, so that a program can be explored or learned from under its
// guards. And it is told so little that a lock, an allocation or a system call costs nearly what it does
// without retread: its work is done at `guard` probes.
#pragma once

#include "runtime/probes/module.h"
#include "runtime/thread.h"

namespace retread {

class Enforcer {
 public:
  [[nodiscard]] virtual ProbeHooks::Light hook() const = 0;
  virtual void module_loaded(Module& module) = 0;

  virtual void thread_created(Thread& child) = 0;
  virtual void thread_ended(Thread& thread) = 0;
  // Before exit_group or execve.
  virtual void process_ending(Thread& thread) = 0;
  virtual void forked(Thread& survivor) = 0;

  // At least for every wait, and for a mutex that is not free while Thread::in_region is set.
  virtual void before_sync(Thread& thread, const SyncCall& call) = 0;
  virtual void after_sync(Thread& thread) = 0;
  virtual void waiting(Thread& thread, WaitKind kind) = 0;

  // Called only if `follows_heap` is set.
  virtual void allocated(Address block, std::size_t size) = 0;
  bool follows_heap = false;
  // While this is set, threads take no guard.
  bool rests = false;

 protected:
  ~Enforcer() = default;
};

}  // namespace retread
