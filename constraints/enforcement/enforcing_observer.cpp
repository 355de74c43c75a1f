// Passes the program's probes and calls on to the Enforcer, under their sites in the plan.
#include <fcntl.h>
#include <sys/mman.h>

#include "constraints/caller_site.h"
#include "constraints/enforcement/enforcer.h"
#include "constraints/enforcement/stack_sender.h"
#include "constraints/enforcement/stub_code.h"
#include "constraints/observers.h"
#include "runtime/base/private_memory.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/table.h"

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

// Whether the call sends a signal, sets a timer, or makes a process, which signals its parent when it ends.
bool leads_to_signals(const Syscall& call) {
  switch (call.number) {
    case SYS_kill:
    case SYS_tkill:
    case SYS_tgkill:
    case SYS_rt_sigqueueinfo:
    case SYS_rt_tgsigqueueinfo:
    case SYS_pidfd_send_signal:
    case SYS_alarm:
    case SYS_setitimer:
    case SYS_timer_settime:
    case SYS_fork:
    case SYS_vfork:
      return true;
    case SYS_clone:
    case SYS_clone3:
      return call.child == nullptr;
    default:
      return false;
  }
}

Worker* worker_of(const Thread& thread) { return static_cast<Worker*>(thread.observer_state); }

constinit ProbeHooks plain_hooks{};

template <ProbeHooks::Light ProbeHooks::*hook>
RETREAD_PROBE_HANDLER void noting_stub(Address address, Probe* probe) {
  if (current_thread == nullptr) return;
  if (Worker* worker = worker_of(*current_thread)) {
    const auto* frame = static_cast<const Address*>(__builtin_frame_address(0));
    worker->entrance = Worker::Entrance::stub;
    worker->caller = {address_of(__builtin_return_address(0)), address_of(frame + 2), frame[0]};
    worker->probe = probe;
    worker->kernel_id.store(current_thread->kernel_id, std::memory_order_relaxed);
  }
  (plain_hooks.*hook)(address, probe);
}

// Null if the thread is not followed.
Worker* entering_from(const Caller& caller, const Thread& thread) {
  Worker* worker = worker_of(thread);
  if (worker == nullptr) return nullptr;
  worker->entrance = Worker::Entrance::call;
  worker->caller = caller;
  worker->kernel_id.store(thread.kernel_id, std::memory_order_relaxed);
  return worker;
}

class EnforcingObserver final : public Observer {
 public:
  EnforcingObserver(const Plan& plan, Mailbox& mailbox) : plan_(plan), enforcer_(plan_, mailbox, send_stack) {
    if (runtime.session->rollback.armed)
      enforcer_.offer_rollbacks_to(
          [](bool too_early) { runtime.mode->about_to_violate(*current_thread, too_early); });
  }

  void adjust_hooks(ProbeHooks& hooks) override {
    plain_hooks = hooks;
    hooks.access = noting_stub<&ProbeHooks::access>;
    hooks.mark = noting_stub<&ProbeHooks::mark>;
  }

  void module_unloaded(Module& module) override {
    for (auto& [newer, older] : callers_) newer = older = 0;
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
  void forked(Thread& survivor) override {
    patching_.reset();
    enforcer_.forked(worker_of(survivor));
  }
  void process_ending(Thread& /*thread*/) override { enforcer_.process_ending(); }

  void access(Thread& thread, Probe& probe, Address address, std::size_t size, AccessKind kind) override {
    Worker* worker = worker_of(thread);
    const SiteId site = site_of(probe);
    if (worker != nullptr) {
      if (probe.kind != ProbeKind::access) worker->entrance = Worker::Entrance::unknown;
      worker->accessing = site;
      if (!enforcer_.is_retired(site, probe.kind))
        return enforcer_.access(*worker, site, address, size, kind);
      worker->accessing = SiteId::unknown;
    }
    if (probe.kind != ProbeKind::access && probe.kind != ProbeKind::range) return;
    // The probe after the instruction may be gone by the time that this thread gets there.
    thread.in_access = false;
    if (enforcer_.is_retired(site, probe.kind)) retire(probe, site);
  }
  void access_done(Thread& thread) override {
    Worker* worker = worker_of(thread);
    if (worker == nullptr) return;
    enforcer_.access_done(*worker);
    worker->accessing.store(SiteId::unknown, std::memory_order_release);
  }
  void mark(Thread& thread, Probe& probe) override {
    const SiteId site = site_of(probe);
    if (Worker* worker = worker_of(thread)) enforcer_.mark(*worker, site);
    if (enforcer_.is_retired(site, probe.kind)) retire(probe, site);
  }

  void before_sync(Thread& thread, const SyncCall& call) override {
    if (Worker* worker = entering_from(call.caller, thread))
      enforcer_.before_sync(*worker, site_of(call.caller, *worker), call);
  }
  void after_sync(Thread& thread, const SyncCall& call, int result) override {
    if (Worker* worker = worker_of(thread))
      enforcer_.after_sync(*worker, worker->passes_by ? SiteId::unknown : site_of(call.caller, *worker), call,
                           result);
  }
  bool sync_at_once(Thread& thread, SyncOp op, pthread_mutex_t& mutex, const Caller& caller) override {
    const auto make_call = [&] { return runtime.mode->sync_at_once(thread, op, mutex); };
    Worker* worker = worker_of(thread);
    if (worker == nullptr) return false;
    // As site_of, but with one look at the plan: a server comes here for every lock and unlock.
    const SiteId site = site_before(caller.pc);
    Traits traits = plan_.traits_of(site);
    if ((traits & trait_wrapper) != 0) [[unlikely]] {
      traits = plan_.traits_of(site_behind_wrappers(site, caller, *worker));
    }
    return enforcer_.sync_at_once(*worker, traits, op, address_of(&mutex), make_call);
  }
  void waiting(Thread& thread, WaitKind kind) override {
    if (Worker* worker = worker_of(thread)) enforcer_.waiting(*worker, kind);
  }
  void before_syscall(Thread& thread, const Syscall& call) override {
    if (Worker* worker = worker_of(thread))
      worker->waits_for_signal.store(call.waits_for_signal(), std::memory_order_relaxed);
  }
  void after_syscall(Thread& thread, const Syscall& call, long result) override {
    if (leads_to_signals(call) && !kernel::failed(result)) enforcer_.expect_signals();
    Worker* worker = worker_of(thread);
    if (worker == nullptr) return;
    worker->asleep.store(false, std::memory_order_relaxed);
    worker->waits_for_signal.store(false, std::memory_order_relaxed);
    if (const SyscallInfo* info = find_syscall(call.number);
        result > 0 && info != nullptr && info->handling == Handling::writes)
      worker->seal();
  }
  void allocated(Thread& /*thread*/, Address block, std::size_t size) override {
    enforcer_.allocated(block, size);
  }
  void freeing(Thread& thread, const Caller& caller, Address block, std::size_t size) override {
    if (Worker* worker = entering_from(caller, thread))
      enforcer_.freeing(*worker, site_before(caller.pc), block, size);
  }

 private:
  // A probe's count says that this has been tried.
  void retire(Probe& probe, SiteId site) {
    const std::atomic_ref tried(probe.count);
    if (tried.load(std::memory_order_relaxed) != 0 || enforcer_.is_in_use(site) || !patching_.try_lock())
      return;
    if (tried.exchange(1) == 0) disarm_probe(probe);
    patching_.unlock();
  }

  // A probe's tag is one more than its SiteId. Threads that race to fill it in store the same value.
  SiteId site_of(Probe& probe) {
    const std::atomic_ref tag(probe.tag);
    if (tag.load(std::memory_order_relaxed) == 0) {
      tag.store(number_of(plan_.find({module_of(probe)->build_id, probe.offset})) + 1,
                std::memory_order_relaxed);
    }
    return SiteId{tag.load(std::memory_order_relaxed) - 1};
  }

  [[gnu::always_inline]] SiteId site_before(Address return_address) {
    // The index fixes the address's low bits, so an entry has room for the rest of it beside the site.
    auto& [newer, older] = callers_[return_address % callers_.size()];
    const std::uint64_t key = return_address / callers_.size();
    for (const std::atomic<std::uint64_t>* entry : {&newer, &older}) {
      const std::uint64_t cached = entry->load(std::memory_order_relaxed);
      if (cached / Ledger::most_sites == key) return static_cast<SiteId>(cached % Ledger::most_sites);
    }
    return look_up(return_address);
  }

  [[gnu::noinline]] SiteId look_up(Address return_address) {
    auto& [newer, older] = callers_[return_address % callers_.size()];
    const std::optional<Site> name = site_of_caller(return_address);
    const SiteId site = name ? plan_.find(*name) : SiteId::unknown;
    older = newer.exchange(return_address / callers_.size() * Ledger::most_sites + number_of(site));
    return site;
  }

  [[gnu::always_inline]] SiteId site_of(const Caller& caller, const Worker& worker) {
    const SiteId site = site_before(caller.pc);
    return plan_.has(site, trait_wrapper) ? site_behind_wrappers(site, caller, worker) : site;
  }

  [[gnu::noinline]] SiteId site_behind_wrappers(SiteId site, Caller frame, const Worker& worker) {
    for (std::size_t depth = 0; depth < deepest_wrapping && plan_.has(site, trait_wrapper); ++depth) {
      if (!step_out(frame, plan_[site].frame, worker)) return SiteId::unknown;
      site = site_before(frame.pc);
    }
    return site;
  }

  Plan plan_;
  Enforcer enforcer_;
  Lock patching_;
  std::array<std::array<std::atomic<std::uint64_t>, 2>, 2048> callers_{};
};

// Read-only, so that no stray write of the program's can reach it. Null on failure.
const std::atomic<std::uint64_t>* map_plans(const PlanFile& file) {
  Text path;
  path << "/proc/" << runtime.process.link.supervisor << "/fd/" << file.descriptor;
  const kernel::Descriptor opened(kernel::call(SYS_open, path.c_str(), O_RDONLY | O_CLOEXEC));
  const long address = kernel::call(SYS_mmap, private_memory::reserve(file.size), file.size, PROT_READ,
                                    MAP_SHARED, opened.get(), 0);
  return kernel::failed(address) ? nullptr : pointer_to<const std::atomic<std::uint64_t>>(address);
}

}  // namespace

Observer* make_enforcer(Session& session) {
  const auto* plans = map_plans(session.view<PlanFile>(session.attachment).front());
  // Whole pages, because `new` does not align a Worker to its cache line.
  void* pages = private_memory::map(sizeof(EnforcingObserver));
  if (plans == nullptr || pages == nullptr) {
    report(MessageKind::warning, Text()
                                     << "a process runs unprotected, because it cannot map the constraints");
    return nullptr;
  }
  prepare_to_send_stacks();
  return new (pages) EnforcingObserver(Plan(*plans), session.mailbox);
}

}  // namespace retread
