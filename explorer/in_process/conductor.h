// Connects a serial run to the Stage and the DependenceFinder.
//
// A scheduling point is a synchronisation call, a system call that other threads can notice, the moment after
// a thread has made another, or an access at a site that an earlier run found shared. Most are made by ending
// the thread's slice just before its step is counted, so to the recorder and the replayer they are ordinary
// preemptions.
//
// In a replay it has no say in the schedule, and only logs the same dependences and events.
#pragma once

#include "explorer/in_process/attention.h"
#include "explorer/in_process/call_stack.h"
#include "explorer/in_process/dependence_finder.h"
#include "explorer/in_process/server_watch.h"
#include "explorer/in_process/stage.h"
#include "recorder/in_process/serial_recorder.h"

namespace retread::explorer {

class Conductor final : public ServerWatch, Strategy, Director {
 public:
  Conductor(Exchange& exchange, bool directs) : plan_(exchange.plan), log_(exchange.log), directs_(directs) {}

  SerialRecorder& recorder() { return recorder_; }

  void adjust_hooks(ProbeHooks& hooks) override;
  void thread_created(Thread* parent, Thread& child, Address stack, std::size_t size) override;
  void thread_ended(Thread& thread) override;
  void forked(Thread& survivor) override;
  void process_ending(Thread& thread) override;
  void access(Thread& thread, Probe& probe, Address address, std::size_t size, AccessKind kind) override;
  void before_sync(Thread& thread, const SyncCall& call) override;
  void after_sync(Thread& thread, const SyncCall& call, int result) override;
  void waiting(Thread& thread, WaitKind kind) override;
  void after_syscall(Thread& thread, const Syscall& call, long result) override;
  void allocated(Thread& thread, Address block, std::size_t size) override;
  void freeing(Thread& thread, const Caller& caller, Address block, std::size_t size) override;

 private:
  struct Hooks;
  struct Trail {
    CallStack calls;
    std::uint64_t path = 0;
  };
  static Trail& trail_of(const Thread& thread) { return *static_cast<Trail*>(thread.observer_state); }

  // As a Strategy.
  Director* director() override { return this; }
  std::size_t pick(std::span<Thread* const> /*ready*/) override { return 0; }
  bool wakes_sleeper() override { return false; }
  std::int64_t slice(Thread& thread) override;
  bool switches_after_creating(Thread& /*thread*/) override { return true; }
  bool switches_at(Thread& thread, const SyncCall& call) override;
  bool switches_before(Thread& thread, const Syscall& call) override;

  // As a Director, for the Stage that does not exist until the process has a second thread.
  std::size_t direct(std::span<const Contender> candidates) override;
  bool awaits_outside(std::span<const Contender> candidates) override;
  std::int64_t usual_length(std::int64_t elapsed) override;
  void spins(Thread& thread) override;
  void woken_from_outside() override;

  // Before the step is counted.
  void approach(Thread& thread, Address address, Probe& probe);
  void stop_after_call(Thread& thread, Place place);
  void use_hidden_state(Thread& thread, Probe& probe);
  SiteKey site_of(Probe& probe);
  [[nodiscard]] bool is_fine(const Thread& thread) const;
  bool is_point(const Thread& thread, Probe& probe);
  bool is_point(Place place);
  Place place_of(const Thread& thread, SiteKey site);
  void describe(const Thread& thread, Place place);
  void arrive(const Thread& thread, const Operation& operation, std::uint64_t value = 0);
  // Returns the location.
  std::uint64_t find_dependences(const Thread& thread, SiteKey site, Address address, std::size_t size,
                                 AccessKind kind);
  void log_dependences();
  void perform(const Thread& thread, Deed deed);
  void perform_sync(const Thread& thread, EventType kind, SiteKey site, Place place, Address object);

  Plan& plan_;
  RunLog& log_;
  bool directs_;
  SerialRecorder recorder_{*this};
  Stage* stage_ = nullptr;
  Attention attention_;
  DependenceFinder finder_;
  FlatMap<ThreadId> ended_;       // by pthread_t
  FlatMap<std::uint64_t> calls_;  // how many have been made, by place
  FlatMap<bool> described_;       // the places whose callers are in the log
};

}  // namespace retread::explorer
