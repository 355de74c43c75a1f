#include "analysis/in_process/analysing_observer.h"

#include <pthread.h>
#include <sys/prctl.h>
#include <sys/uio.h>

#include <cstdio>

#include "analysis/in_process/analysis_courier.h"
#include "analysis/in_process/deed_relay.h"
#include "analysis/in_process/kernel_accesses.h"
#include "analysis/in_process/kernel_channels.h"
#include "include/retread.h"
#include "runtime/libc_thread.h"
#include "runtime/lifetimes.h"
#include "runtime/probes/shortcuts.h"
#include "runtime/runtime.h"
#include "runtime/wrappers/real.h"

namespace retread {
namespace {

using analysis::Form;
using analysis::longest_range;

bool is_in_libc(Address address) {
  const Module* module = module_at(address);
  return module != nullptr && (module->role == Module::Role::libc || module->role == Module::Role::loader);
}

// The address may be bad, and a fault belongs at the program's instruction.
std::optional<std::uint64_t> peek(Address address, std::size_t size) {
  std::uint64_t value = 0;
  const iovec local{&value, size};
  const iovec remote{pointer_to<void>(address), size};
  const long read = kernel::call(SYS_process_vm_readv, kernel::call(SYS_gettid), &local, 1, &remote, 1, 0);
  return read > 0 ? std::optional(value) : std::nullopt;
}

analysis::Nature nature_of(const SyncCall& call) {
  constexpr int type_mask = 3;
  const auto field = [&call](std::size_t offset) {
    return static_cast<int>(peek(call.object + offset, sizeof(int)).value_or(0));
  };
  if (call.op == SyncOp::mutex_lock) {
    const int type = field(offsetof(pthread_mutex_t, __data.__kind)) & type_mask;
    if (type == PTHREAD_MUTEX_RECURSIVE || type == PTHREAD_MUTEX_ERRORCHECK)
      return analysis::Nature::knows_owner;
  } else if (call.op == SyncOp::read_lock || call.op == SyncOp::write_lock) {
    if (field(offsetof(pthread_rwlock_t, __data.__flags)) == PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP)
      return analysis::Nature::prefers_writers;
  }
  return analysis::Nature::plain;
}

class AnalysingObserver final : public Observer, public AccessObserver, public CallObserver {
 public:
  explicit AnalysingObserver(Session& session) : courier_(session, living_) {
    if (session.relay.is_wanted) relay_.emplace(session, courier_);
    begin_process();
  }

  void adjust_hooks(ProbeHooks& hooks) override {
    instance = this;
    hooks.access = access_hook;
    hooks.argument = argument_hook;
    // Only a LifeTx can end at the top of a loop.
    if ((courier_.orders().detectors & analysis::detector_named("lifetx")) == 0) hooks.loop = loop_hook;
  }
  void module_unloaded(Module& module) override {
    analysis_->forget(module.begin, module.end - module.begin);
    courier_.forget_code();
  }

  void thread_created(Thread* parent, Thread& child, Address stack, std::size_t size) override {
    // libc keeps the thread-local variables between the stack and the thread's descriptor.
    constexpr std::size_t most_thread_local_bytes = std::size_t{64} << 20U;
    if (parent != nullptr && child.handle - (stack + size) < most_thread_local_bytes)
      size = child.handle - stack;
    analysis_->thread_created(parent != nullptr ? parent->id : ThreadId::none, child.id, stack, size);
    child.observer_state = const_cast<analysis::ThreadState*>(&analysis_->thread(child.id));
    if (child.handle == 0) return;
    living_.push_back(&child);
    // The handle's last owner was detached, unless a join of it has yet to return.
    const ThreadId previous = std::exchange(threads_[child.handle], child.id);
    if (previous != ThreadId::none && !std::ranges::count(joins_, previous, &Join::target))
      analysis_->abandon(previous);
  }
  void thread_ended(Thread& thread) override {
    std::erase(living_, &thread);
    analysis_->stack_ends(thread.id, thread.handle, lifetimes::mortal_size_of(thread));
    analysis_->thread_ended(thread.id);
  }
  void process_ending(Thread& /*thread*/) override {
    analysis_->finish();
    if (relay_) relay_->process_ending();
  }
  // Threads are numbered afresh, and nothing that the others did can race with the new process.
  void forked(Thread& survivor) override {
    const ThreadId forker = static_cast<const analysis::ThreadState*>(survivor.observer_state)->id;
    const std::unique_ptr<analysis::Analysis> parent = std::move(analysis_);
    begin_process();
    analysis_->inherit(*parent, forker);
    thread_created(nullptr, survivor, 0, 0);
  }

  void access(Thread& thread, Probe& probe, Address address, std::size_t size, AccessKind kind) override {
    if (size > longest_range) return;
    const Tag tag = tag_of(probe, address);
    analysis::Access access{tag.site(), address, size, kind, tag.form(), tag.relaxed != 0};
    // The rewriter guesses at a global that a loop tests without waiting for it.
    const bool samples = (probe.flags & probe_guessed) != 0 && module_at(address) != nullptr;
    access.tested = (probe.flags & probe_tests) != 0 && !samples;
    if ((probe.flags & probe_ends_loop) != 0) note_loop_test(probe, access);
    if (probe.kind == ProbeKind::ordered_load) {
      access.freshness =
          read_word(address, size) == loaded_ ? analysis::Freshness::current : analysis::Freshness::stale;
    }
    if (tag.updates) {
      analysis::Access read{access.site, address, size, AccessKind::read, Form::update};
      read.writes_next = access.writes();
      analysis_->access(thread.id, read);
      if (!access.writes()) return;
    }
    analysis_->access(thread.id, access);
  }
  void loading(Thread& /*thread*/, std::uint64_t value) override { loaded_ = value; }
  // Of libc's own synchronisation, only what the program asks for counts: pthread_once and flockfile. Were
  // every stream's lock to count, a printf would hide races. The first atomic access in one of those
  // functions shows where its word is.
  void unwatched_atomic(Thread& thread, Probe& probe, Address address) override {
    constexpr std::size_t once_prologue = 16;
    constexpr std::size_t lock_prologue = 64;
    if ((probe.flags & probe_atomic) != 0) analysis_->fence(thread.id);
    if (thread.wrapper_depth != 0) return;
    const Address pc = module_of(probe)->base + probe.offset;
    if ((pc - address_of(&pthread_once) < once_prologue && !is_in_libc(address)) ||
        pc - address_of(&flockfile) < lock_prologue || pc - address_of(&ftrylockfile) < lock_prologue) {
      libc_words_[address] = true;
    }
    if (libc_words_.find(address) == nullptr) return;
    analysis_->receive(thread.id, address);
    if ((probe.flags & probe_writes) != 0) analysis_->send(thread.id, address);
  }
  void loop(Thread& thread, Probe& probe) override { analysis_->loop(thread.id, tag_of(probe, 0).site()); }
  void waiting(Thread& thread, WaitKind kind) override {
    kind == WaitKind::sleep ? analysis_->pauses(thread.id) : analysis_->waits(thread.id);
  }
  // A hint from a newer header, or with an absurd size, is passed over.
  void hint(Thread& thread, Probe& probe, std::uint64_t kind, Address address, std::size_t number) override {
    if (address == 0 || number > longest_range) return;
    const SiteId site = tag_of(probe, 0).site();
    SyncCall call{number != 0 ? SyncOp::read_lock : SyncOp::mutex_lock, Patience::forever, address, 0, {}};
    switch (kind) {
      case RETREAD_HINT_NAME_THREAD:
        return courier_.name_thread(thread.id, address);
      case RETREAD_HINT_RELEASE:
        return analysis_->send(thread.id, address);
      case RETREAD_HINT_ACQUIRE:
        return analysis_->receive(thread.id, address);
      case RETREAD_HINT_LOCKED:
        analysis_->mark_benign(thread.id, address, 1);
        analysis_->before_sync(thread.id, site, call);
        return analysis_->after_sync(thread.id, site, call, 0);
      case RETREAD_HINT_UNLOCKING:
        call.op = SyncOp::spin_unlock;
        return analysis_->before_sync(thread.id, site, call);
      case RETREAD_HINT_BENIGN_RACE:
        return analysis_->mark_benign(thread.id, address, number);
      case RETREAD_HINT_REUSE:
        return analysis_->forget(address, number);
      default:
        return;
    }
  }
  void mark(Thread& thread, Probe& /*probe*/) override { analysis_->fence(thread.id); }
  void call(Thread& thread, Probe& probe, Address sp) override {
    analysis_->call(thread.id, tag_of(probe, 0).site(), sp);
    // A function that reads a time may well be given one of its own.
    const auto use = static_cast<HiddenUse>(probe.detail);
    if (use <= HiddenUse::runs_once || use == HiddenUse::reads_time_buffer) return;
    analysis_->access(
        thread.id, {tag_of(probe, 0).site(), analysis::first_hidden_state + probe.detail / 2 * cell_bytes, 1,
                    probe.detail % 2 != 0 ? AccessKind::write : AccessKind::read, Form::kernel});
  }
  void returned(Thread& thread, Probe& /*probe*/, Address sp) override { analysis_->returned(thread.id, sp); }

  void before_sync(Thread& thread, const SyncCall& call) override {
    if (call.op != SyncOp::join) {
      // Only then does its nature matter, which takes a system call to see.
      const bool is_held = std::ranges::any_of(
          analysis_->thread(thread.id).held, [&](const auto& held) { return held.hold.lock == call.object; });
      return analysis_->before_sync(
          thread.id, site_at(call.caller.pc - 1), call,
          is_held || call.op == SyncOp::write_lock ? nature_of(call) : analysis::Nature::plain);
    }
    // By the time the call returns, a new thread may have the same handle.
    const ThreadId* joined = call.object == 0 ? nullptr : threads_.find(call.object);
    if (joined != nullptr) joins_.push_back({thread.id, *joined});
  }
  void after_sync(Thread& thread, const SyncCall& call, int result) override {
    if (call.op != SyncOp::join)
      return analysis_->after_sync(thread.id, site_at(call.caller.pc - 1), call, result);
    const auto join = std::ranges::find(joins_, thread.id, &Join::waiter);
    if (join == joins_.end()) return;
    if (result == 0) analysis_->joined(thread.id, join->target);
    joins_.erase(join);
  }

  void initialises(Thread& thread, const Caller& caller, Address lock) override {
    analysis_->initialises(thread.id, site_at(caller.pc - 1), lock);
  }

  void handles(Thread& thread, int signal) override {
    analysis_->receive(thread.id, action_of(signal));
    if (relay_) relay_->handles(thread.id);
  }

  void before_syscall(Thread& thread, const Syscall& call) override {
    close_shortcuts();  // a child of vfork shares them
    analysis_->fence(thread.id);
    if (!thread.process->borrows_memory) KernelAccesses(*analysis_, thread.id, call).before();
    if (call.number == SYS_rt_sigaction && call.pointer(1) != nullptr)
      analysis_->send(thread.id, action_of(call.integer(0)));
    if (call.number == SYS_tgkill) note_signal(thread, call.integer(1));
    channels_.before(*analysis_, thread.id, call);
    if (relay_) relay_->before_syscall(thread.id, call);
  }
  void after_syscall(Thread& thread, const Syscall& call, long result) override {
    channels_.after(*analysis_, thread.id, call, result);
    if (relay_) relay_->after_syscall(thread.id, call, result);
    KernelAccesses(*analysis_, thread.id, call).after(result);
    if (call.number == SYS_prctl && call.integer(0) == PR_SET_NAME && result == 0)
      courier_.name_thread(thread.id, call.size(1));
    if (call.number == SYS_munmap && result == 0) analysis_->forget(call.size(0), call.size(1));
    if (call.number != SYS_mremap || kernel::failed(result)) return;
    const std::size_t kept = result == call.arguments[0] ? std::min(call.size(1), call.size(2)) : 0;
    analysis_->forget(static_cast<Address>(result) + kept, call.size(2) - kept);
  }

  void allocated(Thread& thread, Address block, std::size_t size) override {
    analysis_->allocated(thread.id, block, size);
  }
  void measured(Address block, std::size_t size) override { analysis_->resized(block, size); }

  // libc frees its own blocks under locks that the analysis does not see.
  void freeing(Thread& thread, const Caller& caller, Address block, std::size_t /*size*/) override {
    if (!is_in_libc(caller.pc)) analysis_->freeing(thread.id, site_at(caller.pc - 1), block);
  }

 private:
  // What a probe's `tag` holds once the probe has run.
  struct Tag {
    std::uint32_t skippable : 1;  // when the repeat filter has seen its access
    std::uint32_t relaxed : 1;
    std::uint32_t updates : 1;
    std::uint32_t form_bits : 3;
    std::uint32_t site_bits : 26;

    [[nodiscard]] Form form() const { return static_cast<Form>(form_bits); }
    [[nodiscard]] SiteId site() const { return static_cast<SiteId>(site_bits); }
  };
  struct ProbedAccess {
    const Probe& probe;

    [[nodiscard]] std::uint8_t size() const { return probe.size; }
    [[nodiscard]] bool writes() const { return (probe.flags & probe_writes) != 0; }
  };
  struct Join {
    ThreadId waiter;
    ThreadId target;
  };

  static inline constinit AnalysingObserver* instance = nullptr;
  static inline constinit const analysis::RepeatFilter* repeats = nullptr;
  // In calls of a hook that had nothing to do. A prime does not keep step with a loop.
  static constexpr unsigned shortcut_period = 251;
  static inline constinit unsigned idle_calls_left = shortcut_period;

  // This calls nothing but one other handler, so it saves only the few registers that it uses.
  RETREAD_PROBE_HANDLER [[gnu::flatten]] static void access_hook(Address address, Probe* probe) {
    Thread* thread = current_thread;
    if (thread == nullptr) return;
    if (--thread->steps_left == 0 || !std::bit_cast<Tag>(probe->tag).skippable ||
        !repeats->has_seen(static_cast<const analysis::ThreadState*>(thread->observer_state)->epoch, address,
                           ProbedAccess{*probe})) {
      new_access_hook(address, probe);
    } else if (--idle_calls_left == 0) {
      make_shortcut(address, probe);
    }
  }
  // Sampling finds the hot probes, and spares a short epoch the work.
  RETREAD_PROBE_HANDLER [[gnu::noinline]] static void make_shortcut(Address address, Probe* probe) {
    idle_calls_left = shortcut_period;
    Shortcut* shortcut = shortcut_of(*probe);
    if (shortcut == nullptr) return;
    Thread& thread = *current_thread;
    if (probe->kind == ProbeKind::loop) return open_shortcut(*shortcut, 0, 1, thread.steps_left);
    const analysis::Stretch seen =
        instance->analysis_->repeats_around(thread.id, address, ProbedAccess{*probe}.writes());
    open_shortcut(*shortcut, seen.begin, seen.size() - (probe->size - 1U), thread.steps_left);
  }
  RETREAD_PROBE_HANDLER [[gnu::noinline]] static void new_access_hook(Address address, Probe* probe) {
    if (current_thread->steps_left == 0) steps_exhausted(*current_thread);
    const AccessKind kind = (probe->flags & probe_writes) != 0 ? AccessKind::write : AccessKind::read;
    instance->access(*current_thread, *probe, address, probe->size, kind);
  }
  RETREAD_PROBE_HANDLER static void argument_hook(Address address, Probe* probe) {
    Thread* thread = current_thread;
    if (thread == nullptr || probe->size == 0) return;
    instance->access(*thread, *probe, address, probe->size,
                     (probe->flags & probe_writes) != 0 ? AccessKind::write : AccessKind::read);
  }

  RETREAD_PROBE_HANDLER static void loop_hook(Address /*address*/, Probe* probe) {
    Thread* thread = current_thread;
    if (thread == nullptr) return;
    count_step(*thread);
    if (--idle_calls_left == 0) make_shortcut(0, probe);
  }

  void begin_process() {
    analysis::Orders orders = courier_.orders();
    // Another allocator has probes, and so is seen to use the blocks that it keeps.
    if (!real::allocator_is_libc()) orders.detectors &= ~analysis::detector_named("lifetime");
    analysis_ = std::make_unique<analysis::Analysis>(orders, courier_, relay_ ? &*relay_ : nullptr);
    if (relay_) relay_->serve(*analysis_);
    courier_.serve(*analysis_);
    repeats = analysis_->repeats();
    threads_ = {};
    joins_.clear();
    living_.clear();
  }

  SiteId site_at(Address pc) { return courier_.site_at(pc); }

  // Such low addresses name nothing else.
  static Address action_of(int signal) { return static_cast<std::uint8_t>(signal) * cell_bytes + page_size; }

  // It may be taken without a handler, so its thread counts as having got the signal at once.
  void note_signal(const Thread& sender, int recorded_id) {
    for (const Thread* thread : living_) {
      if (*libc_thread::id_word(thread->handle) != recorded_id) continue;
      analysis_->send(sender.id, thread->handle);
      analysis_->receive(thread->id, thread->handle);
    }
  }

  // A flag stays where it is, unlike the end of a string. The probe's `count` holds its last address.
  void note_loop_test(Probe& probe, const analysis::Access& access) {
    const Address previous = std::exchange(probe.count, access.address);
    if (previous == 0) polls_.add(access.site, analysis::poll_waits);
    if (access.address - previous == access.size) polls_.add(access.site, analysis::poll_works);
  }

  static Form form_of(const Probe& probe, std::uint64_t verdicts) {
    if ((probe.flags & probe_atomic) != 0) return Form::locked;
    if (probe.kind == ProbeKind::range || probe.size > sizeof(std::uint64_t)) return Form::block;
    if ((verdicts & (analysis::verdict_atomic | analysis::verdict_declared)) != 0) return Form::atomic;
    const bool looks_atomic = (probe.kind == ProbeKind::ordered || probe.kind == ProbeKind::ordered_load) &&
                              (probe.flags & probe_guessed) == 0;
    return looks_atomic && (verdicts & analysis::verdict_plain) == 0 ? Form::atomic : Form::word;
  }

  [[gnu::noinline]] Tag make_tag(const Probe& probe, Address address) {
    const bool calls = probe.kind == ProbeKind::call || probe.kind == ProbeKind::range;
    const SiteId site = courier_.site_at(module_of(probe)->base + probe.offset, calls ? probe.extent : 1);
    const std::uint64_t verdicts = courier_.verdicts_on(site, address);
    const Form form = form_of(probe, verdicts);
    if (!is_plain(form))
      courier_.name_atomic({site, address, probe.size,
                            (probe.flags & probe_writes) != 0 ? AccessKind::write : AccessKind::read, form});
    if (form == Form::word && (probe.flags & probe_writes) != 0 && peek(address, probe.size) == 0U) {
      stores_.add(site, analysis::store_fills_zero);
      if (probe.size == sizeof(Address)) stores_.add(site, analysis::store_fills_null);
    }
    if ((probe.flags & probe_writes) != 0 && (probe.flags & probe_updates) != 0)
      stores_.add(site, analysis::store_modifies);
    Tag tag{};
    tag.skippable = is_plain(form) && repeats != nullptr && probe.size != 0 && probe.size <= line_bytes;
    tag.relaxed = (verdicts & analysis::verdict_relaxed) != 0;
    tag.updates = (probe.flags & probe_updates) != 0 && form != Form::block &&
                  (verdicts & analysis::verdict_declared) == 0;
    tag.form_bits = static_cast<std::uint32_t>(form);
    tag.site_bits = static_cast<std::uint32_t>(site);
    return tag;
  }
  Tag tag_of(Probe& probe, Address address) {
    if (probe.tag == 0) probe.tag = std::bit_cast<std::uint32_t>(make_tag(probe, address));
    return std::bit_cast<Tag>(probe.tag);
  }

  std::vector<const Thread*> living_;
  AnalysisCourier courier_;
  std::optional<DeedRelay> relay_;
  std::unique_ptr<analysis::Analysis> analysis_;
  analysis::Lore polls_{courier_, analysis::Topic::polls};
  analysis::Lore stores_{courier_, analysis::Topic::stores};
  KernelChannels channels_;
  FlatMap<ThreadId> threads_;  // by pthread_t
  std::vector<Join> joins_;    // under way
  FlatMap<bool> libc_words_;   // that count as synchronisation
  std::uint64_t loaded_ = 0;   // by the load that is about to be reported
};

}  // namespace

Observers make_analyser(Session& session) { return Observers::of(new AnalysingObserver(session)); }

}  // namespace retread
