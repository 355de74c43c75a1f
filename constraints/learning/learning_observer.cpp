// Feeds the events of a serial run to the Learner.
#include "constraints/learning/fact_sender.h"
#include "constraints/learning/learner.h"
#include "constraints/observers.h"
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

class LearningObserver final : public Observer {
 public:
  explicit LearningObserver(Session& session)
      : session_(session), plan_(session.view<std::byte>(session.attachment)) {}

  void adjust_hooks(ProbeHooks& hooks) override {
    runtime_hooks = hooks;
    hooks.access = unless_muted<&ProbeHooks::access>;
    hooks.loop = unless_muted<&ProbeHooks::loop>;
    hooks.call = unless_muted<&ProbeHooks::call>;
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
    send_facts(sites, names_, sampler_, session_.mailbox);
  }

  void access(Thread& thread, Probe& probe, Address address, std::size_t size, AccessKind kind) override {
    if (const auto site = sample(thread, probe)) learner_.access(thread.id, *site, address, size, kind);
  }
  void call(Thread& thread, Probe& probe, Address sp) override {
    if (const auto site = sample(thread, probe)) learner_.call(thread.id, *site, sp);
  }
  void returned(Thread& thread, Probe& /*probe*/, Address sp) override { learner_.returned(thread.id, sp); }
  void loop(Thread& thread, Probe& probe) override {
    if (const auto site = sample(thread, probe)) learner_.loop(thread.id, *site);
  }

  void before_sync(Thread& thread, const SyncCall& call) override {
    sampler_.end_interval();
    const SyncRole role = role_of(call.op);
    if (role == SyncRole::unlock) return unlock(thread, call);
    if (role == SyncRole::destroy) return freeing(thread, call.caller, call.object, word_size);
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
      if (const ThreadId* ended = ended_.find(call.object)) learner_.joined(thread.id, *ended);
    }
  }

  void waiting(Thread& thread, WaitKind kind) override {
    sampler_.end_interval();
    if (kind == WaitKind::sleep) return learner_.sleeps(thread.id);
    learner_.waits(thread.id);
  }

  void allocated(Thread& /*thread*/, Address block, std::size_t size) override {
    learner_.allocated(block, size);
  }
  void freeing(Thread& thread, const Caller& caller, Address block, std::size_t size) override {
    learner_.access(thread.id, names_.of_call(caller, {}), block, size, AccessKind::write);
  }

 private:
  struct HeldLock {
    Address object;
    AccessKind kind;
    CallStack stack;
  };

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
    held_[number_of(thread.id)].push_back({call.object, access_kind_of(call.op), std::move(stack)});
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
  Learner learner_;
  SiteNames names_{plan_, learner_.sites()};
  Sampler sampler_;
  ThreadId running_ = ThreadId::none;
  std::vector<std::vector<HeldLock>> held_;  // by thread
  FlatMap<ThreadId> ended_;                  // by pthread_t
};

}  // namespace

Observer* make_learner(Session& session) { return new LearningObserver(session); }

}  // namespace retread
