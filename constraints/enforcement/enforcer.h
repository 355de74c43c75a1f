// Keeps a running program to its constraints. It knows nothing of probes, so tests can drive it from ordinary
// threads. Each call is made on the thread that the Worker stands for.
#pragma once

#include "constraints/enforcement/gate.h"

namespace retread {

class Enforcer {
 public:
  Enforcer(const Plan& plan, Mailbox& mailbox);

  // Null when protection is off.
  Worker* thread_created(Worker* parent, ThreadId child, Address stack, std::size_t size);
  void thread_ended(Worker& worker, Address handle);
  void forked(Worker* survivor);
  void process_ending() { ledger_.report_counts(); }

  // Until `access_done`, no other thread passes an access to the same line.
  void access(Worker& worker, SiteId site, Address address, std::size_t size, AccessKind kind);
  void access_done(Worker& worker);
  void mark(Worker& worker, SiteId site);

  void before_sync(Worker& worker, SiteId site, const SyncCall& call);
  void after_sync(Worker& worker, SiteId site, const SyncCall& call, int result);
  void waiting(Worker& worker, WaitKind kind);
  void allocated(Address block, std::size_t size);
  void freeing(Worker& worker, SiteId site, Address block, std::size_t size);

 private:
  // The site under which to track a call: SiteId::unknown unless it is probed and switched on.
  SiteId tracked(SiteId site);
  void arrive(Worker& worker, SiteId site);
  void yield_if_urged(Worker& worker, SiteId top);
  void watch_rate(Worker& worker, SiteId site);
  void switch_off_hot_sites();

  const Plan& plan_;
  Workers workers_;
  Ledger ledger_;
  Tracker tracker_{plan_, workers_, ledger_};
  Gate gate_{plan_, workers_, ledger_, tracker_};
  std::atomic<std::uint32_t> samples_{0};
  std::atomic<std::int64_t> window_began_{kernel::now()};
};

}  // namespace retread
