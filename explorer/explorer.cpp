// Connects the runtime to the Stage and the DependenceFinder.
//
// A scheduling point is a synchronisation call, the moment after a thread has made another, or an access at a
// site that an earlier run found shared. It is made by ending the thread's slice just before the step is
// counted. To the recorder and the replayer it is therefore an ordinary preemption.
#include "explorer/explorer.h"

#include <fcntl.h>
#include <sys/mman.h>

#include "explorer/choosers/pct.h"
#include "explorer/choosers/priority_walk.h"
#include "explorer/choosers/random.h"
#include "explorer/choosers/scripted.h"
#include "explorer/choosers/uniform_walk.h"
#include "explorer/dependence_finder.h"
#include "explorer/stage.h"
#include "recorder/serial_recorder.h"
#include "runtime/base/private_memory.h"
#include "runtime/runtime.h"

namespace retread::explorer {
namespace {

constexpr std::int64_t time_slice = 100'000;

// Probe::tag holds the digest of the probe's module, and above it this.
constexpr std::uint32_t shared_tag = 1U << module_digest_bits;

// A hot site is watched for its first executions, and then in short and rare bursts.
bool is_watched(const Probe& probe) {
  constexpr std::uint64_t opening = 2048;
  constexpr std::uint64_t period = 16384;
  constexpr std::uint64_t burst = 4;
  return probe.count < opening || probe.count % period < burst;
}

SiteKey site_of(const Caller& caller) {
  const Module* module = module_at(caller.pc - 1);
  return module == nullptr ? SiteKey::none
                           : site_key(digest_of(module->build_id), caller.pc - 1 - module->base);
}

Chooser& make_chooser(const Session& session, const Plan& plan, std::uint32_t process) {
  const ChooserSettings& settings = plan.chooser;
  const std::uint64_t seed = mix(settings.seed, process);
  switch (settings.kind) {
    case ChooserKind::deviations:
      break;
    case ChooserKind::turns:
      return *new TurnChooser(session.view<Turn>(plan.turns), process);
    case ChooserKind::random:
      return *new RandomChooser(seed);
    case ChooserKind::pct:
      return *new PctChooser(seed, settings.depth, settings.length);
    case ChooserKind::site_walk:
      return *new PriorityWalk(seed, PriorityWalk::Identity::site, settings.target);
    case ChooserKind::history_walk:
      return *new PriorityWalk(seed, PriorityWalk::Identity::history, settings.target);
    case ChooserKind::uniform_walk:
      return *new UniformWalk(seed, session.view<SiteKey>(plan.selected_sites),
                              session.view<Weight>(plan.weights), process);
  }
  return *new DeviationChooser(session.view<Deviation>(plan.deviations));
}

RunLog& map_log(const Plan& plan) {
  Text path;
  path << "/proc/" << runtime.process.link.supervisor << "/fd/" << plan.log_descriptor;
  const kernel::Descriptor file(kernel::call(SYS_open, path.c_str(), O_RDWR | O_CLOEXEC));
  const long address = kernel::call(SYS_mmap, private_memory::reserve(sizeof(RunLog)), sizeof(RunLog),
                                    PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, file.get(), 0);
  if (!kernel::failed(address)) return *pointer_to<RunLog>(address);
  report(MessageKind::failure, Text() << "the explorer cannot map " << path.view());
  for (;;) kernel::call(SYS_exit_group, 1);
}

class Explorer final : public Observer, public Strategy, public Director {
 public:
  explicit Explorer(const Session& session)
      : session_(session), plan_(session.view<Plan>(session.attachment)[0]), log_(map_log(plan_)) {}

  Mode& mode() { return recorder_; }

  // Before the step is counted.
  void approach(Thread& thread, Address address, Probe& probe) {
    if (!is_point(probe)) return;
    const bool writes = (probe.flags & probe_writes) != 0 || probe.kind == ProbeKind::ordered;
    const auto plain = writes ? Operation::Kind::write : Operation::Kind::read;
    const auto kind = (probe.flags & probe_atomic) != 0 ? Operation::Kind::atomic : plain;
    arrive(thread, {.kind = kind, .site = site_of_probe(probe), .address = address});
    recorder_.switch_at_next_step(thread);
  }

  // As a Strategy.

  Director* director() override { return this; }
  std::size_t direct(std::span<const Candidate> candidates) override {
    return stage_ == nullptr ? 0 : stage_->direct(candidates);
  }
  std::size_t pick(std::span<Thread* const> /*ready*/) override { return 0; }
  bool wakes_sleeper() override { return false; }
  std::int64_t slice(Thread& /*thread*/) override { return time_slice; }
  bool switches_after_creating(Thread& /*thread*/) override { return true; }

  bool switches_at(Thread& thread, const SyncCall& call) override {
    if (stage_ == nullptr) return false;
    arrive(thread, {Operation::Kind::sync, call.op, site_of(call.caller), call.object},
           call.op == SyncOp::mutex_lock && call.patience == Patience::forever);
    return true;
  }

  // As an Observer.

  void adjust_hooks(ProbeHooks& hooks) override;

  void thread_created(Thread* parent, Thread& child, Address /*stack*/, std::size_t /*size*/) override {
    if (parent == nullptr) return;
    if (stage_ == nullptr) {
      const std::uint32_t process = log_.processes++;
      stage_ = new Stage(make_chooser(session_, plan_, process), log_, process);
    }
    stage_->created(child.id);
    finder_.thread_created(parent->id, child.id);
    arrive(*parent, {.kind = Operation::Kind::created_thread});
  }

  void thread_ended(Thread& thread) override {
    if (stage_ == nullptr) return;
    stage_->ended(thread.id);
    if (thread.handle != 0) ended_[thread.handle] = thread.id;
  }

  void forked(Thread& /*survivor*/) override {
    stage_ = nullptr;
    finder_ = {};
    ended_ = {};
  }

  void access(Thread& thread, Probe& probe, Address address, std::size_t size, AccessKind kind) override {
    if (stage_ == nullptr) return;
    // The addresses of a range are known only after its step has been counted.
    if (probe.kind == ProbeKind::range && is_point(probe) && SerialRecorder::may_switch_now(thread)) {
      const auto operation = kind == AccessKind::write ? Operation::Kind::write : Operation::Kind::read;
      arrive(thread, {.kind = operation, .site = site_of_probe(probe), .address = address});
      recorder_.steps_exhausted(thread);
    }
    if (is_watched(probe)) note_access(thread, site_of_probe(probe), address, size, kind);
    ++probe.count;
  }

  void before_sync(Thread& thread, const SyncCall& call) override {
    if (stage_ == nullptr) return;
    if (call.op == SyncOp::mutex_unlock) stage_->released(call.object);
    if (call.op == SyncOp::cond_wait) stage_->released(call.mutex);
    if (!is_unordered(call.op)) note_access(thread, site_of(call.caller), call.object, 1, AccessKind::write);
  }

  void after_sync(Thread& thread, const SyncCall& call, int result) override {
    if (stage_ == nullptr) return;
    stage_->finish_call(thread.id);
    if (call.op == SyncOp::cond_wait) stage_->acquired(thread.id, call.mutex);
    if (result != 0) return;
    if (call.op == SyncOp::mutex_lock) stage_->acquired(thread.id, call.object);
    const ThreadId* ended = call.op == SyncOp::join ? ended_.find(call.object) : nullptr;
    if (ended != nullptr) finder_.joined(thread.id, *ended);
  }

  void waiting(Thread& thread, WaitKind kind) override {
    if (stage_ == nullptr || kind == WaitKind::thread) return;
    stage_->pause(thread.id, kind == WaitKind::sleep ? Operation::Kind::sleep : Operation::Kind::wait);
  }

  void allocated(Thread& /*thread*/, Address block, std::size_t size) override {
    if (stage_ != nullptr) finder_.forget(block, size);
  }

  void freeing(Thread& thread, const Caller& caller, Address block, std::size_t size) override {
    if (stage_ != nullptr) note_access(thread, site_of(caller), block, size, AccessKind::write);
  }

 private:
  // The order of these follows from that of other calls.
  static bool is_unordered(SyncOp op) {
    using enum SyncOp;
    return op == mutex_unlock || op == rwlock_unlock || op == spin_unlock || op == guard_release ||
           op == join;
  }

  SiteKey site_of_probe(Probe& probe) {
    if (probe.tag == 0) {
      probe.tag = digest_of(module_of(probe)->build_id);
      const std::span shared = session_.view<SiteKey>(plan_.shared_sites);
      if (std::ranges::binary_search(shared, site_key(probe.tag, probe.offset))) probe.tag |= shared_tag;
    }
    return site_key(probe.tag & ~shared_tag, probe.offset);
  }

  bool is_point(Probe& probe) {
    if (stage_ == nullptr || !is_watched(probe)) return false;
    site_of_probe(probe);
    return (probe.tag & shared_tag) != 0;
  }

  void arrive(const Thread& thread, const Operation& operation, bool waits_for_mutex = false) {
    if (stage_->arrive(thread.id, operation, waits_for_mutex)) recorder_.note_spinning();
  }

  void note_access(const Thread& thread, SiteKey site, Address address, std::size_t size, AccessKind kind) {
    if (site == SiteKey::none) return;
    finder_.access(thread.id, site, address, size, kind);
    for (const Dependence& dependence : finder_.found()) log_.dependences.append(dependence);
    finder_.clear_found();
  }

  const Session& session_;
  const Plan& plan_;
  RunLog& log_;
  SerialRecorder recorder_{*this};
  Stage* stage_ = nullptr;  // until the process has a second thread
  DependenceFinder finder_;
  FlatMap<ThreadId> ended_;  // by pthread_t
};

constinit Explorer* the_explorer = nullptr;
constinit ProbeHooks runtime_hooks{};

void approach(Address address, Probe& probe) {
  if (Thread* thread = current_thread) the_explorer->approach(*thread, address, probe);
}

// Out of line, so that the fast path does not save the registers that these calls may change.
RETREAD_PROBE_HANDLER [[gnu::noinline]] void watched_access(Address address, Probe* probe) {
  approach(address, *probe);
  runtime_hooks.access(address, probe);
}

RETREAD_PROBE_HANDLER void on_access(Address address, Probe* probe) {
  if (runtime.threaded && is_watched(*probe)) return watched_access(address, probe);
  Thread* thread = current_thread;
  if (thread == nullptr) return;
  if (runtime.threaded) ++probe->count;
  count_step(*thread);
}

RETREAD_PROBE_HANDLER void on_ordered(Address address, Probe* probe) {
  if ((probe->flags & probe_watched) != 0) approach(address, *probe);
  runtime_hooks.ordered_before(address, probe);
}

RETREAD_PROBE_HANDLER std::uint64_t on_ordered_load(Address address, Probe* probe) {
  if ((probe->flags & probe_watched) != 0) approach(address, *probe);
  return runtime_hooks.ordered_load(address, probe);
}

RETREAD_PROBE_HANDLER void on_loop(Address /*address*/, Probe* /*probe*/) {
  if (Thread* thread = current_thread) count_step(*thread);
}

RETREAD_PROBE_HANDLER void on_call(Address /*address*/, Probe* /*probe*/) {}

void Explorer::adjust_hooks(ProbeHooks& hooks) {
  runtime_hooks = hooks;
  hooks.access = on_access;
  hooks.ordered_before = on_ordered;
  hooks.ordered_load = on_ordered_load;
  hooks.loop = on_loop;
  hooks.call = hooks.returned = on_call;
}

}  // namespace
}  // namespace retread::explorer

namespace retread {

ModeAndObserver make_explorer(Session& session) {
  explorer::the_explorer = new explorer::Explorer(session);
  return {&explorer::the_explorer->mode(), explorer::the_explorer};
}

}  // namespace retread
