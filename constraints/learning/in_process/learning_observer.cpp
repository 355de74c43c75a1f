#include "constraints/learning/in_process/learning_observer.h"

#include <sys/syscall.h>

#include "constraints/learning/in_process/fact_sender.h"
#include "constraints/learning/in_process/site_names.h"
#include "constraints/learning/in_process/tracer.h"
#include "events/sync.h"
#include "runtime/process_channels.h"
#include "runtime/runtime.h"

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
  Thread* thread = current_thread;
  if (thread != nullptr) ++Pupil::of(*thread).steps;
  const bool uses_hidden_state = hook == &ProbeHooks::call && probe->detail != 0;
  if ((probe->tag & Sampler::muted) == 0 || uses_hidden_state) return forward<hook>(address, probe);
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

EventType type_of_access(const Probe& probe, AccessKind kind) {
  if (kind == AccessKind::read) return EventType::read;
  const bool also_reads =
      probe.kind != ProbeKind::range && (probe.flags & (probe_atomic | probe_updates)) != 0;
  return also_reads ? EventType::update : EventType::write;
}

std::uint8_t flags_of_access(const Probe& probe, EventType type) {
  if (probe.kind == ProbeKind::range) return event_lasts | (type == EventType::read ? event_keyless : 0);
  if ((probe.flags & probe_atomic) != 0) return event_atomic;
  if (type == EventType::update) return event_lasts;
  return probe.kind != ProbeKind::access && (probe.flags & (probe_guessed | probe_updates)) == 0
             ? event_atomic
             : 0;
}

// An atomic load has its value by the time that the observer hears of it, which is too late to delay it.
void before_ordered_load(Probe& probe);

RETREAD_PROBE_HANDLER std::uint64_t delayable_load(Address address, Probe* probe) {
  before_ordered_load(*probe);
  return runtime_hooks.ordered_load(address, probe);
}

RETREAD_PROBE_HANDLER void on_argument(Address address, Probe* probe);

class LearningObserver final : public Observer, public AccessObserver, public CallObserver {
 public:
  explicit LearningObserver(Session& session)
      : session_(session),
        briefing_(session.view<Briefing>(session.attachment).front()),
        names_(session.view<Briefing::KnownSite>({session.attachment.offset + sizeof(Briefing),
                                                  session.attachment.size - sizeof(Briefing)}),
               learner_.sites()) {}

  void adjust_hooks(ProbeHooks& hooks) override {
    runtime_hooks = hooks;
    hooks.access = unless_muted<&ProbeHooks::access>;
    hooks.loop = unless_muted<&ProbeHooks::loop>;
    hooks.call = unless_muted<&ProbeHooks::call>;
    if (briefing_.delayed_thread != ThreadId::none) hooks.ordered_load = delayable_load;
    hooks.returned = unless_muted<&ProbeHooks::returned>;
    hooks.argument = on_argument;
  }

  void module_unloaded(Module& module) override {
    sampler_.end_interval();
    names_.module_unloaded();
    learner_.allocated(module.begin, module.end - module.begin);
  }

  void thread_created(Thread* parent, Thread& child, Address stack, std::size_t size) override {
    sampler_.end_interval();
    learner_.allocated(stack, size);
    // After a checkpoint, the numbers of the threads that had ended are missing.
    thread_count_ = std::max(thread_count_ + 1, number_of(child.id));
    child.observer_state = new Pupil{ThreadId{thread_count_}};
    learner_.thread_started(parent != nullptr ? id_of(*parent) : ThreadId::none, id_of(child));
    if (parent == nullptr) return;
    tracer_.begin();
    trace_call(*parent, EventType::create, SiteId::unknown, thread_count_, 0);
  }

  void thread_ended(Thread& thread) override {
    learner_.thread_ended(id_of(thread));
    if (thread.handle != 0) ended_[thread.handle] = id_of(thread);
  }

  void forked(Thread& survivor) override {
    wanted_.clear();
    channels_.forked();
    tracer_.forked(id_of(survivor));
  }

  void process_ending(Thread& thread) override {
    // A deadlock's last steps are locks that were never taken.
    while (!wanted_.empty()) after_sync(*wanted_.back().first, SyncCall(wanted_.back().second), 0);
    sampler_.end_interval();
    SiteTable& sites = learner_.sites();
    for (std::uint32_t index = 1; index < sites.size(); ++index) {
      if (!sites[SiteId{index}].has(trait_call)) sampler_.classify(SiteId{index}, sites[SiteId{index}]);
    }
    trace_abroad(thread, EventType::wake, ProcessChannels::at_end());
    tracer_.flush();
    send_facts(sites, sampler_, system_calls_, session_.mailbox);
  }

  void delay_if_asked(Thread& thread, Probe& probe) {
    if (thread.id == briefing_.delayed_thread) delay_if_asked(thread, names_.of_probe(probe));
  }

  void access(Thread& thread, Probe& probe, Address address, std::size_t size, AccessKind kind) override {
    delay_if_asked(thread, probe);
    const std::optional<SiteId> site = sample(thread, probe);
    if (!site) return;
    const EventType type = type_of_access(probe, kind);
    Event event{.type = type,
                .flags = flags_of_access(probe, type),
                .thread = id_of(thread),
                .site = *site,
                .address = address};
    if (probe.kind == ProbeKind::ordered_load && initialised_.find(address) != nullptr) {
      return tracer_.add(
          {.type = EventType::woken, .thread = event.thread, .site = *site, .address = address}, 0);
    }
    if (probe.kind == ProbeKind::range) {
      const std::pair step(&probe, thread.steps_left);
      if (std::exchange(last_range_, step) == step) event.flags |= event_continues;
    } else if (type != EventType::write && size == sizeof(Address)) {
      // A bad pointer must fault in the program's own instruction.
      const ShadowWord* word = learner_.shadow().make(address);
      if (word != nullptr && (word->written() || !word->readers.empty()) && !word->freed)
        event.value = read_word(address, size);
    }
    learner_.access(event.thread, *site, address, size, kind);
    tracer_.add(event, size);
    // The program reads the result where libc has left it.
    if (const auto* use = hidden_results_.find(number_of(event.thread));
        use != nullptr && kind == AccessKind::read) {
      const Module* module = module_at(address);
      if (module != nullptr && module->role == Module::Role::libc && probe.kind != ProbeKind::range)
        use_hidden_state(event.thread, *site, *use, event_continues, EventType::read);
    }
  }

  void call(Thread& thread, Probe& probe, Address sp) override {
    if (probe.detail != 0) sampler_.end_interval();
    const std::optional<SiteId> site = sample(thread, probe);
    if (!site) return;
    delay_if_asked(thread, *site);
    learner_.call(id_of(thread), *site, sp);
    if (static_cast<HiddenUse>(probe.detail) == HiddenUse::runs_once) events_before_once_ = tracer_.count();
    if (static_cast<HiddenUse>(probe.detail) <= HiddenUse::runs_once) return;
    const Address state = probe.detail / 2 * sizeof(Address);
    const bool writes = probe.detail % 2 != 0;
    if (writes) hidden_results_[number_of(id_of(thread))] = state;
    use_hidden_state(id_of(thread), names_.of_call(learner_.sites()[*site].pc + probe.extent), state,
                     event_in_call | event_lasts, writes ? EventType::update : EventType::read);
  }

  // The call reads the buffer's first word, at least.
  void argument(Thread& thread, Probe& probe, Address buffer) {
    if (buffer < end_of_hidden_state || probe.size != 0) return;
    const SiteId site = names_.of_call(module_of(probe)->base + probe.offset + probe.extent);
    learner_.access(id_of(thread), site, buffer, 1, AccessKind::read);
    tracer_.add({.flags = event_in_call | event_lasts | event_keyless,
                 .thread = id_of(thread),
                 .site = site,
                 .address = buffer},
                1);
  }

  void returned(Thread& thread, Probe& probe, Address sp) override {
    // Its flag is not known here, so all such functions count as one.
    if (static_cast<HiddenUse>(probe.detail) == HiddenUse::runs_once)
      trace_call(thread, tracer_.count() == events_before_once_ ? EventType::woken : EventType::wake,
                 SiteId::unknown, 1, 0);
    learner_.returned(id_of(thread), sp);
  }

  void loop(Thread& thread, Probe& probe) override {
    if (const auto site = sample(thread, probe)) learner_.loop(id_of(thread), *site);
  }

  void before_sync(Thread& thread, const SyncCall& call) override {
    sampler_.end_interval();
    const ThreadId id = id_of(thread);
    const SiteId site = call.op == SyncOp::guard_release ? SiteId::unknown : names_.of_call(call.caller.pc);
    if (call.op == SyncOp::guard_release) initialised_[call.object] = true;
    delay_if_asked(thread, site);
    if (role_of(call.op) == SyncRole::lock) wanted_.emplace_back(&thread, call);
    bool waits = false;
    for_each_event_before(call, [&](SyncEvent event) {
      if (event.type == EventType::free) return end_life(thread, call.caller, event.object, word_size);
      const bool was_shared = std::erase(read_locks_, std::pair(id, event.object)) != 0;
      if (call.op != SyncOp::join)
        learner_.release(id, site, event.object, was_shared ? AccessKind::read : AccessKind::write);
      trace_call(thread, event.type, site, event.object, event.type == EventType::unlock ? word_size : 0,
                 event.conditional ? event_conditional : 0);
      waits = waits || event.type == EventType::wait;
    });
    if (waits) learner_.waits(id);
  }

  void after_sync(Thread& thread, const SyncCall& call, int result) override {
    sampler_.end_interval();
    const ThreadId id = id_of(thread);
    const SiteId site = names_.of_call(call.caller.pc);
    std::erase_if(wanted_, [&thread](const auto& one) { return one.first == &thread; });
    for_each_event_after(call, result, [&](SyncEvent event) {
      if (event.type == EventType::woken) {
        learner_.woken(id, event.object);
        trace_call(thread, event.type, site, event.object, 0);
      } else if (event.type != EventType::join) {
        const bool is_retaken = call.op == SyncOp::cond_wait;
        if (event.type == EventType::read_lock) read_locks_.emplace_back(id, event.object);
        if (!is_retaken) learner_.sites()[site].traits |= trait_lock;
        learner_.acquire(id, site, event.object, access_kind_of(call.op));
        trace_call(thread, event.type, site, event.object, word_size,
                   (event.conditional ? event_conditional : 0) | (is_retaken ? event_keyless : 0));
      } else if (const ThreadId* ended = ended_.find(event.object)) {
        learner_.joined(id, *ended);
        trace_call(thread, event.type, site, number_of(*ended), 0);
      }
    });
  }

  void waiting(Thread& thread, WaitKind kind) override {
    sampler_.end_interval();
    if (kind == WaitKind::sleep) return learner_.sleeps(id_of(thread));
    learner_.waits(id_of(thread));
    if (kind == WaitKind::outside) trace_call(thread, EventType::wait, SiteId::unknown, 0, 0);
  }

  void handles(Thread& thread, int /*signal*/) override {
    trace_abroad(thread, EventType::woken, {ProcessChannels::for_signals()});
  }

  void before_syscall(Thread& thread, const Syscall& call) override {
    trace_abroad(thread, EventType::wake, channels_.sent_on(call));
  }

  void after_syscall(Thread& thread, const Syscall& call, long result) override {
    trace_abroad(thread, EventType::woken, channels_.received_from(call, result));
    ++system_calls_;
    if (call.number == SYS_close && call.integer(0) >= 0) {
      trace_call(thread, result == -EBADF ? EventType::failed_close : EventType::close, SiteId::unknown,
                 call.integer(0), 0);
    } else if (makes_descriptor(call) && result >= 0) {
      trace_call(thread, EventType::open, SiteId::unknown, 0, 0);
    }
  }

  void allocated(Thread& thread, Address block, std::size_t size) override {
    block_sizes_[block] = size;
    learner_.allocated(block, size);
    tracer_.allocated(id_of(thread), block, size);
  }

  // The slack behind a block is none of it, and may still have the past of another.
  void freeing(Thread& thread, const Caller& caller, Address block, std::size_t size) override {
    const std::size_t* wanted = block_sizes_.find(block);
    end_life(thread, caller, block, wanted != nullptr ? std::min(*wanted, size) : size);
  }

 private:
  void end_life(Thread& thread, const Caller& caller, Address object, std::size_t size) {
    const SiteId site = names_.of_call(caller.pc);
    delay_if_asked(thread, site);
    learner_.sites()[site].traits |= trait_frees;
    learner_.access(id_of(thread), site, object, size, AccessKind::write);
    if (site != SiteId::unknown && size != 0) trace_call(thread, EventType::free, site, object, size);
  }

  static ThreadId id_of(const Thread& thread) { return Pupil::of(thread).id; }

  void delay_if_asked(Thread& thread, SiteId site) {
    if (thread.id != briefing_.delayed_thread) return;
    if (briefing_.delayed_site != Site() && learner_.sites()[site].name != briefing_.delayed_site) return;
    briefing_.delayed_thread = ThreadId::none;
    kernel::FutexWord never{};
    runtime.stalling->hold(thread, never, 0, 1000 * kernel::nanoseconds_per_millisecond);
  }

  void trace_call(const Thread& thread, EventType type, SiteId site, Address address, std::size_t size,
                  unsigned more_flags = 0) {
    const auto flags =
        static_cast<std::uint8_t>(event_in_call | (size == 0 ? event_keyless : 0) | more_flags);
    tracer_.add({.type = type, .flags = flags, .thread = id_of(thread), .site = site, .address = address},
                size);
  }

  void trace_abroad(const Thread& thread, EventType type, const ProcessChannels::Channels& channels) {
    for (const Address channel : channels) tracer_.add_abroad(type, id_of(thread), channel);
  }

  void use_hidden_state(ThreadId thread, SiteId site, Address state, std::uint8_t flags, EventType type) {
    learner_.access(thread, site, state, word_size,
                    type == EventType::read ? AccessKind::read : AccessKind::write);
    flags |= event_keyless | event_static;
    tracer_.add({.type = type, .flags = flags, .thread = thread, .site = site, .address = state}, word_size);
  }

  // Nothing when the learner is to skip this execution.
  std::optional<SiteId> sample(const Thread& thread, Probe& probe) {
    if (std::exchange(running_, &thread) != &thread) sampler_.end_interval();
    if ((probe.tag & Sampler::muted) != 0) {
      ++probe.count;
      return std::nullopt;
    }
    const SiteId site = names_.of_probe(probe);
    sampler_.count(probe, learner_.sites()[site]);
    return site;
  }

  Session& session_;
  Briefing briefing_;
  Learner learner_;
  SiteNames names_;
  Sampler sampler_;
  ProcessChannels channels_;
  Tracer tracer_{learner_, session_, channels_};
  std::uint64_t system_calls_ = 0;
  std::uint32_t thread_count_ = 0;
  const Thread* running_ = nullptr;
  std::pair<Probe*, std::int64_t> last_range_;  // a range probe may report two accesses
  std::vector<std::pair<ThreadId, Address>> read_locks_;
  std::vector<std::pair<Thread*, SyncCall>> wanted_;
  FlatMap<Address> hidden_results_;  // by thread: the state that it has last written
  std::uint64_t events_before_once_ = 0;
  FlatMap<std::size_t> block_sizes_;
  FlatMap<bool> initialised_;  // the guards of C++ function-local statics
  FlatMap<ThreadId> ended_;    // by pthread_t
};

RETREAD_PROBE_HANDLER void on_argument(Address address, Probe* probe) {
  if (current_thread != nullptr)
    static_cast<LearningObserver*>(runtime.observer)->argument(*current_thread, *probe, address);
}

void before_ordered_load(Probe& probe) {
  if (current_thread != nullptr)
    static_cast<LearningObserver*>(runtime.observer)->delay_if_asked(*current_thread, probe);
}

}  // namespace

Observers make_learner(Session& session) { return Observers::of(new LearningObserver(session)); }

}  // namespace retread
