// Delays threads where the TrapSet says so, in a run on all cores, and reports the conflicts that it catches.
//
// A delayed thread has not made its access or call yet. If a second thread comes to a conflicting one
// meanwhile, nothing can have ordered the two, so there are no false reports.
#pragma once

#include "explorer/in_process/delay/trap_set.h"
#include "explorer/in_process/server_watch.h"

namespace retread::explorer {

class Delayer final : public ServerWatch {
 public:
  explicit Delayer(Exchange& exchange);

  void adjust_hooks(ProbeHooks& hooks) override;
  void thread_created(Thread* parent, Thread& child, Address stack, std::size_t size) override;
  void forked(Thread& survivor) override;
  void access(Thread& thread, Probe& probe, Address address, std::size_t size, AccessKind kind) override;

 private:
  struct Sleeper {
    Touch touch;
    kernel::FutexWord caught{};
  };

  RETREAD_PROBE_HANDLER static void before_call(Address first_argument, Probe* probe);
  // Whether this execution is worth the lock.
  bool samples(Probe& probe) const;
  void visit(Touch touch);
  void catch_sleepers(const Touch& touch);
  void log_changes();

  const Plan& plan_;
  RunLog& log_;
  Lock lock_;
  TrapSet* traps_;
  Dice dice_;
  std::vector<Sleeper*> sleepers_;
  std::atomic<std::size_t> sleeper_count_ = 0;
  std::uint32_t delays_ = 0;
};

}  // namespace retread::explorer
