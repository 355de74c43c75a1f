// Feeds the events of a serial run to the Learner.
#include "constraints/learning/fact_sender.h"
#include "constraints/learning/learner.h"
#include "constraints/observers.h"
#include "constraints/rules/double_close.h"
#include "constraints/rules/lock_order.h"
#include "runtime/runtime.h"
#include "runtime/sync_roles.h"

namespace retread {
namespace {

constinit ProbeHooks runtime_hooks{};

// Out of line, so that the fast path does not save the registers that this call may change.
template <ProbeHooks::Light ProbeHooks::*hook>
RETREAD_PROBE_HANDLER [[gnu::noinline]] void forward(Address address, Probe* probe) {
  (runtime_hooks.*hook)(address, probe);
}

template <ProbeHooks::Light ProbeHooks::*hook>
RETREAD_PROBE_HANDLER void unless_muted(Address address, Probe* probe) {
  if ((probe->tag & Sampler::muted) == 0) return forward<hook>(address, probe);
  Thread* thread = current_thread;
  if (thread == nullptr) return;
  if constexpr (hook != &ProbeHooks::returned) ++probe->count;
  if constexpr (hook == &ProbeHooks::access || hook == &ProbeHooks::loop) count_step(*thread);
}

bool makes_descriptor(const Syscall& call) {
  constexpr std::array makers{SYS_open,          SYS_openat,       SYS_openat2,       SYS_creat,
                              SYS_socket,        SYS_accept,       SYS_accept4,       SYS_socketpair,
                              SYS_pipe,          SYS_pipe2,        SYS_dup,           SYS_eventfd2,
                              SYS_epoll_create1, SYS_memfd_create, SYS_timerfd_create};
  return std::ranges::find(makers, call.number) != makers.end();
}

// An atomic load has its value by the time that the observer hears of it, which is too late to delay it.
void before_ordered_load(Probe& probe);

RETREAD_PROBE_HANDLER std::uint64_t delayable_load(Address address, Probe* probe) {
  before_ordered_load(*probe);
  return runtime_hooks.ordered_load(address, probe);
}

class LearningObserver final : public Observer {
 public:
  explicit LearningObserver(Session& session)
      : session_(session), plan_(session.view<std::byte>(session.attachment)) {}

  void adjust_hooks(ProbeHooks& hooks) override {
    runtime_hooks = hooks;
    hooks.access = unless_muted<&ProbeHooks::access>;
    hooks.loop = unless_muted<&ProbeHooks::loop>;
    hooks.call = unless_muted<&ProbeHooks::call>;
    if (inquiry_.thread != ThreadId::none) hooks.ordered_load = delayable_load;
    hooks.returned = unless_muted<&ProbeHooks::returned>;
  }
  void module_loaded(Module& module) override { learner_.add_static_data(module.begin, module.end); }
  void module_unloaded(Module& module) override {
    sampler_.end_interval();
    learner_.allocated(module.begin, module.end - module.begin);
  }

  void thread_created(Thread* parent, Thread& child, Address stack, std::size_t size) override {
    sampler_.end_interval();
    learner_.allocated(stack, size);
    learner_.thread_started(parent != nullptr ? parent->id : ThreadId::none, child.id);
    if (parent != nullptr) trace(*parent, Traced::create, SiteId::unknown, number_of(child.id), 0);
    if (held_.size() <= number_of(child.id)) held_.resize(number_of(child.id) + 1);
  }
  void thread_ended(Thread& thread) override {
    learner_.thread_ended(thread.id);
    if (thread.handle != 0) ended_[thread.handle] = thread.id;
  }
  void process_ending(Thread& /*thread*/) override {
    sampler_.end_interval();
    SiteTable& sites = learner_.sites();
    for (std::uint32_t index = 1; index < sites.size(); ++index) {
      if (!sites[SiteId{index}].has(trait_call)) sampler_.classify(SiteId{index}, sites[SiteId{index}]);
    }
    learner_.conclude();
    double_close_.conclude(rules_);
    send_facts(sites, names_, sampler_, system_calls_, session_.mailbox);
    send_rules(rules_, sites, names_, session_.mailbox);
    if (inquiry_.traces) send_trace(tracer_.take(sites), sites, names_, session_.mailbox);
  }

  void delay_if_asked(Thread& thread, Probe& probe) {
    if (thread.id == inquiry_.thread && module_of(probe)->build_id == inquiry_.site.module &&
        probe.offset == inquiry_.site.offset)
      delay(thread);
  }

  void access(Thread& thread, Probe& probe, Address address, std::size_t size, AccessKind kind) override {
    delay_if_asked(thread, probe);
    const std::optional<SiteId> site = sample(thread, probe);
    if (!site) return;
    learner_.access(thread.id, *site, address, size, kind);
    trace(thread, kind == AccessKind::read ? Traced::read : Traced::write, *site, address, size);
  }
  void call(Thread& thread, Probe& probe, Address sp) override {
    const std::optional<SiteId> site = sample(thread, probe);
    if (!site) return;
    learner_.call(thread.id, *site, sp);
    tracer_.note_call(thread.id, learner_.sites()[*site], learner_.sites());
  }
  void returned(Thread& thread, Probe& /*probe*/, Address sp) override { learner_.returned(thread.id, sp); }
  void loop(Thread& thread, Probe& probe) override {
    if (const auto site = sample(thread, probe)) learner_.loop(thread.id, *site);
  }

  void before_sync(Thread& thread, const SyncCall& call) override {
    sampler_.end_interval();
    const SyncRole role = role_of(call.op);
    if (role == SyncRole::destroy) {
      lock_order_.destroyed(call.object);
      return freeing(thread, call.caller, call.object, word_size);
    }
    if (inquiry_.traces) trace_sync(thread, call);
    if (role == SyncRole::unlock) return unlock(thread, call);
    if (call.op == SyncOp::guard_release) return learner_.release(thread.id, SiteId::unknown, call.object);
    if (role == SyncRole::wake || role == SyncRole::wait) {
      learner_.release(thread.id, site_of(thread, call.caller), call.object);
    }
    if (call.op == SyncOp::cond_wait) learner_.release(thread.id, site_of(thread, call.caller), call.mutex);
    if ((role == SyncRole::wait || role == SyncRole::join) && call.patience != Patience::none) {
      learner_.waits(thread.id);
    }
  }

  void after_sync(Thread& thread, const SyncCall& call, int result) override {
    sampler_.end_interval();
    const SyncRole role = role_of(call.op);
    if (role == SyncRole::lock && lock_taken(result)) lock(thread, call);
    if (call.op == SyncOp::cond_wait) learner_.acquire(thread.id, site_of(thread, call.caller), call.mutex);
    if (role == SyncRole::wait && result <= 0) learner_.woken(thread.id, call.object);
    if (call.op == SyncOp::guard_acquire) learner_.woken(thread.id, call.object);
    if (role == SyncRole::join && result == 0) {
      const ThreadId* ended = ended_.find(call.object);
      if (ended == nullptr) return;
      learner_.joined(thread.id, *ended);
      trace(thread, Traced::join, SiteId::unknown, number_of(*ended), 0);
    }
  }

  void waiting(Thread& thread, WaitKind kind) override {
    sampler_.end_interval();
    if (kind == WaitKind::sleep) return learner_.sleeps(thread.id);
    learner_.waits(thread.id);
    trace(thread, Traced::wait, SiteId::unknown, 0, 0);
  }

  void after_syscall(Thread& thread, const Syscall& call, long result) override {
    ++system_calls_;
    if (call.number == SYS_close) {
      double_close_.closed(thread.id, call.integer(0), result != -EBADF,
                           call_stack_of(learner_.segments(thread.id)));
    } else if (makes_descriptor(call) && result >= 0) {
      double_close_.opened(call_stack_of(learner_.segments(thread.id)));
    }
  }

  void allocated(Thread& /*thread*/, Address block, std::size_t size) override {
    learner_.allocated(block, size);
  }
  void freeing(Thread& thread, const Caller& caller, Address block, std::size_t size) override {
    const SiteId site = names_.of_call(caller, {});
    delay_if_asked(thread, site);
    learner_.sites()[site].traits |= trait_frees;
    learner_.access(thread.id, site, block, size, AccessKind::write);
    trace(thread, Traced::free, site, block, size);
  }

 private:
  using Traced = TraceStep::Kind;

  struct HeldLock {
    Address object;
    SiteId site;
    AccessKind kind;
    CallStack stack;
  };

  void delay_if_asked(Thread& thread, SiteId call) {
    if (thread.id == inquiry_.thread && names_.may_be_named(call, inquiry_.site)) delay(thread);
  }

  void delay(Thread& thread) {
    constexpr timespec duration = kernel::to_timespec(300 * kernel::nanoseconds_per_millisecond);
    inquiry_.thread = ThreadId::none;
    Syscall sleep{.number = SYS_nanosleep, .arguments = {kernel::to_word(&duration)}};
    runtime.mode->syscall(thread, sleep);
  }

  void trace(const Thread& thread, Traced kind, SiteId site, Address address, std::size_t size = word_size) {
    if (!inquiry_.traces) return;
    const auto tracked = static_cast<std::uint16_t>(std::min(size, longest_tracked_access));
    tracer_.add({kind, tracked, thread.id, site, address}, learner_.sites());
  }

  void trace_sync(Thread& thread, const SyncCall& call) {
    const SiteId site = site_of(thread, call.caller);
    delay_if_asked(thread, site);
    const SyncRole role = role_of(call.op);
    if (role == SyncRole::lock) trace(thread, Traced::wants_lock, site, call.object);
    if (role == SyncRole::unlock) trace(thread, Traced::unlock, site, call.object);
    if (role == SyncRole::wake) trace(thread, Traced::wake, site, call.object);
    if (role == SyncRole::wait) trace(thread, Traced::wait, site, call.object);
  }

  // Nothing when the learner is to skip this execution.
  std::optional<SiteId> sample(const Thread& thread, Probe& probe) {
    if (std::exchange(running_, thread.id) != thread.id) sampler_.end_interval();
    if ((probe.tag & Sampler::muted) != 0) {
      ++probe.count;
      return std::nullopt;
    }
    const SiteId site = names_.of_probe(probe);
    sampler_.count(probe, learner_.sites()[site]);
    if ((probe.tag & Sampler::muted) != 0) learner_.skip_ahead();
    return site;
  }

  SiteId site_of(const Thread& thread, const Caller& caller) {
    return names_.of_call(caller, call_stack_of(learner_.segments(thread.id)));
  }

  void lock(const Thread& thread, const SyncCall& call) {
    CallStack stack = call_stack_of(learner_.segments(thread.id));
    const SiteId site = names_.of_call(call.caller, stack);
    learner_.sites()[site].traits |= trait_lock;
    learner_.acquire(thread.id, site, call.object, access_kind_of(call.op));
    trace(thread, Traced::lock, site, call.object);
    std::vector<HeldLock>& held = held_[number_of(thread.id)];
    if (call.patience == Patience::forever && !held.empty()) {
      std::vector<LockOrder::Acquisition> outer;
      outer.reserve(held.size());
      for (const HeldLock& lock : held) outer.push_back({lock.object, lock.site});
      lock_order_.acquired(outer, {call.object, site}, rules_);
    }
    held.push_back({call.object, site, access_kind_of(call.op), std::move(stack)});
  }

  void unlock(const Thread& thread, const SyncCall& call) {
    const CallStack stack = call_stack_of(learner_.segments(thread.id));
    std::vector<HeldLock>& held = held_[number_of(thread.id)];
    AccessKind kind = AccessKind::write;
    const auto lock = std::ranges::find(held.rbegin(), held.rend(), call.object, &HeldLock::object);
    if (lock != held.rend()) {
      kind = lock->kind;
      mark_wrappers(lock->stack, stack, learner_.sites());
      held.erase(std::next(lock).base());
    }
    learner_.release(thread.id, names_.of_call(call.caller, stack), call.object, kind);
  }

  Session& session_;
  Plan plan_;
  Inquiry inquiry_ = plan_.header().inquiry;
  Learner learner_;
  SiteNames names_{plan_, learner_.sites()};
  Sampler sampler_;
  Tracer tracer_;
  LockOrder lock_order_;
  DoubleClose double_close_;
  std::vector<RegionPair> rules_;
  std::uint64_t system_calls_ = 0;
  ThreadId running_ = ThreadId::none;
  std::vector<std::vector<HeldLock>> held_;  // by thread
  FlatMap<ThreadId> ended_;                  // by pthread_t
};

void before_ordered_load(Probe& probe) {
  if (current_thread != nullptr)
    static_cast<LearningObserver*>(runtime.observer)->delay_if_asked(*current_thread, probe);
}

}  // namespace

Observer* make_learner(Session& session) { return new LearningObserver(session); }

}  // namespace retread
