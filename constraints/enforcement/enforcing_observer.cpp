// Passes the program's probes and calls on to the Enforcer, under their sites in the plan.
#include "constraints/caller_site.h"
#include "constraints/enforcement/enforcer.h"
#include "constraints/observers.h"
#include "runtime/base/check.h"
#include "runtime/base/private_memory.h"

namespace retread {
namespace {

// Moves `frame` to its caller. False if the rule leads off the thread's stack, as on a coroutine's.
bool step_out(Caller& frame, const FrameRule& rule, const Worker& worker) {
  if (rule.base == FrameRule::Base::none || frame.sp < worker.stack_begin) return false;
  const Address top = (rule.base == FrameRule::Base::sp ? frame.sp : frame.bp) + rule.frame_offset;
  const Address return_slot = top - sizeof(Address);
  const Address bp_slot = top + rule.saved_bp;
  const auto on_stack = [&](Address slot) {
    return slot >= frame.sp && slot <= worker.stack_end - sizeof(Address);
  };
  if (!on_stack(return_slot) || (rule.saved_bp != 0 && !on_stack(bp_slot))) return false;
  frame = {*pointer_to<Address>(return_slot), top,
           rule.saved_bp != 0 ? *pointer_to<Address>(bp_slot) : frame.bp};
  return true;
}

class EnforcingObserver final : public Observer {
 public:
  explicit EnforcingObserver(Session& session)
      : plan_(session.view<std::byte>(session.attachment)), enforcer_(plan_, session.mailbox) {}

  void module_unloaded(Module& module) override {
    for (std::atomic<std::uint64_t>& entry : callers_) entry = 0;
    enforcer_.allocated(module.begin, module.end - module.begin);
  }
  void thread_created(Thread* parent, Thread& child, Address stack, std::size_t size) override {
    child.observer_state =
        enforcer_.thread_created(parent != nullptr ? worker_of(*parent) : nullptr, child.id, stack, size);
  }
  void thread_ended(Thread& thread) override {
    if (Worker* worker = worker_of(thread)) enforcer_.thread_ended(*worker, thread.handle);
    thread.observer_state = nullptr;
  }
  void forked(Thread& survivor) override { enforcer_.forked(worker_of(survivor)); }
  void process_ending(Thread& /*thread*/) override { enforcer_.process_ending(); }

  void access(Thread& thread, Probe& probe, Address address, std::size_t size, AccessKind kind) override {
    if (Worker* worker = worker_of(thread)) enforcer_.access(*worker, site_of(probe), address, size, kind);
  }
  void access_done(Thread& thread) override {
    if (Worker* worker = worker_of(thread)) enforcer_.access_done(*worker);
  }
  void mark(Thread& thread, Probe& probe) override {
    if (Worker* worker = worker_of(thread)) enforcer_.mark(*worker, site_of(probe));
  }

  void before_sync(Thread& thread, const SyncCall& call) override {
    if (Worker* worker = worker_of(thread))
      enforcer_.before_sync(*worker, site_of(call.caller, *worker), call);
  }
  void after_sync(Thread& thread, const SyncCall& call, int result) override {
    if (Worker* worker = worker_of(thread))
      enforcer_.after_sync(*worker, site_of(call.caller, *worker), call, result);
  }
  void waiting(Thread& thread, WaitKind kind) override {
    if (Worker* worker = worker_of(thread)) enforcer_.waiting(*worker, kind);
  }
  void allocated(Thread& /*thread*/, Address block, std::size_t size) override {
    enforcer_.allocated(block, size);
  }
  void freeing(Thread& thread, const Caller& caller, Address block, std::size_t size) override {
    if (Worker* worker = worker_of(thread)) enforcer_.freeing(*worker, site_before(caller.pc), block, size);
  }

 private:
  static Worker* worker_of(const Thread& thread) { return static_cast<Worker*>(thread.observer_state); }

  // A probe's tag is one more than its SiteId. Threads that race to fill it in store the same value.
  SiteId site_of(Probe& probe) {
    const std::atomic_ref tag(probe.tag);
    if (tag.load(std::memory_order_relaxed) == 0) {
      tag.store(number_of(plan_.find({module_of(probe)->build_id, probe.offset})) + 1,
                std::memory_order_relaxed);
    }
    return SiteId{tag.load(std::memory_order_relaxed) - 1};
  }

  SiteId site_before(Address return_address) {
    // The index fixes the address's low bits, so an entry has room for the rest of it beside the site.
    std::atomic<std::uint64_t>& entry = callers_[return_address % callers_.size()];
    const std::uint64_t key = return_address / callers_.size();
    const std::uint64_t cached = entry.load(std::memory_order_relaxed);
    if (cached / Ledger::most_sites == key) return static_cast<SiteId>(cached % Ledger::most_sites);
    const std::optional<Site> name = site_of_caller(return_address);
    const SiteId site = name ? plan_.find(*name) : SiteId::unknown;
    entry.store(key * Ledger::most_sites + number_of(site), std::memory_order_relaxed);
    return site;
  }

  SiteId site_of(Caller frame, const Worker& worker) {
    SiteId site = site_before(frame.pc);
    for (std::size_t depth = 0; depth < deepest_wrapping && plan_.has(site, trait_wrapper); ++depth) {
      if (!step_out(frame, plan_[site].frame, worker)) return SiteId::unknown;
      site = site_before(frame.pc);
    }
    return site;
  }

  Plan plan_;
  Enforcer enforcer_;
  std::array<std::atomic<std::uint64_t>, 4096> callers_{};
};

}  // namespace

Observer* make_enforcer(Session& session) {
  // Whole pages, because `new` does not align a Worker to its cache line.
  void* pages = private_memory::map(sizeof(EnforcingObserver));
  RETREAD_CHECK(pages != nullptr);
  return new (pages) EnforcingObserver(session);
}

}  // namespace retread
