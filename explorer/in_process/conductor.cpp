#include "explorer/in_process/conductor.h"

#include "events/sync.h"
#include "runtime/loader.h"
#include "runtime/syscalls/table.h"

namespace retread::explorer {
namespace {

constexpr std::int64_t steps_per_slice = 100'000;

// Whether another thread could tell if the call were made a little later.
bool is_noticeable(const Syscall& call) {
  constexpr std::array others{SYS_exit_group, SYS_close,  SYS_lseek,    SYS_ftruncate, SYS_unlink,
                              SYS_unlinkat,   SYS_rename, SYS_mkdir,    SYS_rmdir,     SYS_access,
                              SYS_chdir,      SYS_dup2,   SYS_shutdown, SYS_pwrite64,  SYS_pread64};
  const SyscallInfo* info = find_syscall(call.number);
  if (info == nullptr) return false;
  return info->handling == Handling::reads || info->handling == Handling::writes ||
         info->handling == Handling::opens || std::ranges::find(others, call.number) != others.end();
}

// It lies in no module.
SiteKey site_of_syscall(const Syscall& call) {
  return site_key(0, static_cast<std::uint64_t>(call.number) + 1);
}

// The descriptor that the call has used or made, or a negative number.
long descriptor_in(const Syscall& call, long result) {
  const SyscallInfo* info = find_syscall(call.number);
  if (info == nullptr) return -1;
  if (info->handling == Handling::opens) return result;
  const bool uses_one = info->handling == Handling::reads || info->handling == Handling::writes ||
                        call.number == SYS_close || call.number == SYS_lseek;
  return uses_one ? call.integer(0) : -1;
}

SiteKey site_of_call(const Caller& caller) { return site_at(caller.pc - 1); }

}  // namespace

// The paths that every probe takes.
struct Conductor::Hooks {
  static inline constinit Conductor* conductor = nullptr;
  static inline constinit ProbeHooks runtime_hooks{};

  [[gnu::always_inline]] static void extend_path(const Thread& thread, const Probe& probe) {
    if (conductor->plan_.traces_paths)
      trail_of(thread).path = trail_of(thread).path * 0x1'0000'01b3 + probe.offset;
  }

  // Out of line, so that the fast path does not save the registers that these calls may change.
  RETREAD_PROBE_HANDLER [[gnu::noinline]] static void watched_access(Address address, Probe* probe) {
    conductor->approach(*current_thread, address, *probe);
    runtime_hooks.access(address, probe);
  }

  RETREAD_PROBE_HANDLER static void access(Address address, Probe* probe) {
    Thread* thread = current_thread;
    if (thread == nullptr) return;
    if (runtime.threaded) {
      extend_path(*thread, *probe);
      if (conductor->attention_.watches(*probe)) return watched_access(address, probe);
      ++probe->count;
    }
    count_step(*thread);
  }

  RETREAD_PROBE_HANDLER static void ordered(Address address, Probe* probe) {
    if (Thread* thread = current_thread) conductor->approach(*thread, address, *probe);
    runtime_hooks.ordered_before(address, probe);
  }

  RETREAD_PROBE_HANDLER static std::uint64_t ordered_load(Address address, Probe* probe) {
    if (Thread* thread = current_thread) conductor->approach(*thread, address, *probe);
    return runtime_hooks.ordered_load(address, probe);
  }

  RETREAD_PROBE_HANDLER static void loop(Address /*address*/, Probe* probe) {
    Thread* thread = current_thread;
    if (thread == nullptr) return;
    extend_path(*thread, *probe);
    count_step(*thread);
  }

  RETREAD_PROBE_HANDLER static void call(Address sp, Probe* probe) {
    Thread* thread = current_thread;
    if (thread == nullptr) return;
    extend_path(*thread, *probe);
    trail_of(*thread).calls.call(*probe, sp);
    if (static_cast<HiddenUse>(probe->detail) > HiddenUse::runs_once) hidden_call(sp, probe);
  }

  RETREAD_PROBE_HANDLER [[gnu::noinline]] static void hidden_call(Address /*sp*/, Probe* probe) {
    conductor->use_hidden_state(*current_thread, *probe);
  }

  RETREAD_PROBE_HANDLER static void returned(Address sp, Probe* /*probe*/) {
    if (Thread* thread = current_thread) trail_of(*thread).calls.returned(sp);
  }
};

void Conductor::adjust_hooks(ProbeHooks& hooks) {
  if (!directs_) return;
  Hooks::conductor = this;
  Hooks::runtime_hooks = hooks;
  hooks.access = Hooks::access;
  hooks.ordered_before = Hooks::ordered;
  hooks.ordered_load = Hooks::ordered_load;
  hooks.loop = Hooks::loop;
  hooks.call = Hooks::call;
  hooks.returned = Hooks::returned;
}

std::int64_t Conductor::slice(Thread& /*thread*/) { return steps_per_slice; }

std::size_t Conductor::direct(std::span<const Contender> candidates) {
  return stage_ == nullptr ? 0 : stage_->direct(candidates);
}

bool Conductor::awaits_outside(std::span<const Contender> candidates) {
  return stage_ != nullptr && stage_->awaits_outside(candidates);
}

std::int64_t Conductor::usual_length(std::int64_t elapsed) {
  return stage_ == nullptr ? 0 : stage_->usual_length(elapsed);
}

void Conductor::spins(Thread& thread) {
  if (stage_ != nullptr) stage_->spins(thread);
}

void Conductor::woken_from_outside() {
  if (stage_ != nullptr) stage_->woken_from_outside();
}

SiteKey Conductor::site_of(Probe& probe) {
  if (probe.tag == 0) {
    probe.tag = digest_of(module_of(probe)->build_id);
    if (std::ranges::binary_search(plan_.shared_sites.entries(), site_key(probe.tag, probe.offset))) {
      probe.tag |= Attention::shared_tag;
    }
  }
  return site_key(probe.tag & ~Attention::shared_tag, probe.offset);
}

Place Conductor::place_of(const Thread& thread, SiteKey site) {
  return trail_of(thread).calls.place_of(site);
}

bool Conductor::is_fine(const Thread& thread) const {
  return plan_.grain.fine > (thread.id == ThreadId::main ? Grain::Fine::in_workers : Grain::Fine::nowhere);
}

bool Conductor::is_point(const Thread& thread, Probe& probe) {
  site_of(probe);
  if ((probe.tag & Attention::shared_tag) == 0)
    return is_fine(thread) && attention_.stops_at_private(probe.count);
  const bool stops = attention_.stops_at(probe.count, stage_->decisions());
  if (!stops || Attention::is_nearly_hot(probe.count)) log_.skipped_points = true;
  return stops;
}

bool Conductor::is_point(Place place) {
  if (attention_.stops_at(calls_[static_cast<std::uint64_t>(place)]++, stage_->decisions())) return true;
  log_.skipped_points = true;
  return false;
}

void Conductor::describe(const Thread& thread, Place place) {
  if (std::exchange(described_[static_cast<std::uint64_t>(place)], true)) return;
  log_.callers.append(trail_of(thread).calls.callers_of(place));
}

void Conductor::arrive(const Thread& thread, const Operation& operation, std::uint64_t value) {
  describe(thread, operation.place);
  if (stage_->arrive(thread.id, operation, value)) recorder_.note_spinning();
}

void Conductor::approach(Thread& thread, Address address, Probe& probe) {
  if (stage_ == nullptr || thread.wrapper_depth != 0 || thread.process->borrows_memory) return;
  const bool in_libc = (probe.flags & probe_watched) == 0;
  if (in_libc && !is_fine(thread)) return;
  const bool stops = attention_.watches(probe) && is_point(thread, probe);
  if (in_libc) ++probe.count;
  if (!stops) return;
  const bool writes = (probe.flags & probe_writes) != 0 || probe.kind == ProbeKind::ordered;
  const auto plain = writes ? Operation::Kind::write : Operation::Kind::read;
  const auto kind = (probe.flags & probe_atomic) != 0 ? Operation::Kind::atomic : plain;
  // A bad pointer at a plain access must fault in the program's own instruction.
  const std::uint64_t value = probe.kind == ProbeKind::access ? 0 : read_word(address, probe.size);
  const SiteKey site = site_of(probe);
  arrive(thread, {.kind = kind, .site = site, .place = place_of(thread, site), .address = address}, value);
  recorder_.switch_at_next_step(thread);
}

// What a call of libc has written is often read by the next, with no access between that could be a point.
void Conductor::stop_after_call(Thread& thread, Place place) {
  if (!is_point(resumption_of(place))) return;
  arrive(thread, {.kind = Operation::Kind::other, .place = resumption_of(place)});
  recorder_.switch_at_next_step(thread);
}

void Conductor::use_hidden_state(Thread& thread, Probe& probe) {
  if (stage_ == nullptr || thread.wrapper_depth != 0 || thread.process->borrows_memory ||
      probe.detail % 2 == 0)
    return;
  stop_after_call(thread, place_of(thread, site_of(probe)));
}

bool Conductor::switches_at(Thread& thread, const SyncCall& call) {
  if (stage_ == nullptr) return false;
  const SiteKey site = site_of_call(call.caller);
  const Operation operation{Operation::Kind::sync, call.op, site, place_of(thread, site), call.object};
  // However hot the call, a thread that polls with it must not keep the processor.
  if (!is_point(operation.place) && !stage_->pass(thread.id, operation)) return false;
  arrive(thread, operation);
  if (call.op == SyncOp::mutex_lock && call.patience == Patience::forever)
    stage_->needs(thread.id, call.object);
  return true;
}

bool Conductor::switches_before(Thread& thread, const Syscall& call) {
  if (stage_ == nullptr || !is_noticeable(call) || made_by_loader(call)) return false;
  const Place place = place_of(thread, site_of_syscall(call));
  if (!is_point(place)) return false;
  arrive(
      thread,
      {.kind = Operation::Kind::system_call, .place = place, .address = static_cast<Address>(call.number)});
  return true;
}

void Conductor::log_dependences() {
  for (const Dependence& dependence : finder_.found()) log_.dependences.append(dependence);
  finder_.clear_found();
}

std::uint64_t Conductor::find_dependences(const Thread& thread, SiteKey site, Address address,
                                          std::size_t size, AccessKind kind) {
  if (site == SiteKey::none) return finder_.location_of(address);
  const End end{site, place_of(thread, site), stage_->gate_of(thread.id)};
  const std::uint64_t location = finder_.access(thread.id, end, address, size, kind);
  log_dependences();
  return location;
}

// A deed without a location is for the chooser alone.
void Conductor::perform(const Thread& thread, Deed deed) {
  deed.thread = stage_->name_of(thread.id);
  deed.steps = directs_ ? SerialRecorder::steps_of(thread) : 0;
  stage_->performed(deed);
  if (plan_.logs_events && deed.location != 0) log_.events.append(deed);
}

void Conductor::perform_sync(const Thread& thread, EventType kind, SiteKey site, Place place,
                             Address object) {
  perform(thread, {{{}, kind, site, finder_.location_of(object)}, place, object});
}

void Conductor::thread_created(Thread* parent, Thread& child, Address stack, std::size_t size) {
  child.observer_state = new Trail;
  if (parent == nullptr) return;
  if (stage_ == nullptr) {
    const std::uint32_t process = log_.processes++;
    stage_ = new Stage(make_chooser(plan_, process), plan_, log_, process);
  }
  stage_->created(child.id);
  // libc keeps the thread-local variables between the stack and the thread's descriptor.
  if (size != 0) finder_.forget(stack, child.handle - stack < 2 * size ? child.handle - stack : size);
  finder_.thread_created(parent->id, child.id);
  perform(*parent, {{.thread = {}, .kind = EventType::create, .location = number_of(child.id)}});
  arrive(*parent, {.kind = Operation::Kind::created_thread, .place = place_of(*parent, SiteKey::none)});
}

void Conductor::thread_ended(Thread& thread) {
  if (stage_ == nullptr) return;
  process_ending(thread);
  stage_->ended(thread.id);
  if (thread.handle != 0) ended_[thread.handle] = thread.id;
}

void Conductor::process_ending(Thread& thread) {
  if (stage_ != nullptr && plan_.traces_paths)
    log_.paths.append({stage_->name_of(thread.id), trail_of(thread).path});
}

void Conductor::forked(Thread& /*survivor*/) {
  stage_ = nullptr;
  std::destroy_at(&finder_);
  std::construct_at(&finder_);
  ended_ = {};
}

void Conductor::access(Thread& thread, Probe& probe, Address address, std::size_t size, AccessKind kind) {
  if (stage_ == nullptr || thread.process->borrows_memory) return;
  const SiteKey site = site_of(probe);
  const bool watched = attention_.watches(probe);
  if (watched) {
    const bool writes = kind == AccessKind::write;
    const Place place = place_of(thread, site);
    // The addresses of a range are known only after its step has been counted.
    if (probe.kind == ProbeKind::range && directs_ && SerialRecorder::may_switch_now(thread) &&
        is_point(thread, probe)) {
      arrive(thread, {writes ? Operation::Kind::write : Operation::Kind::read, {}, site, place, address});
      recorder_.steps_exhausted(thread);
    }
    const std::uint64_t location = find_dependences(thread, site, address, size, kind);
    if ((probe.tag & Attention::shared_tag) != 0) {
      const bool is_atomic = probe.kind == ProbeKind::ordered || probe.kind == ProbeKind::ordered_load;
      perform(thread, {{{}, writes ? EventType::write : EventType::read, site, location},
                       place,
                       address,
                       size,
                       is_atomic ? std::optional(read_word(address, size)) : std::nullopt});
      if (probe.kind == ProbeKind::range && writes && directs_) stop_after_call(thread, place);
    }
  }
  ++probe.count;
}

void Conductor::before_sync(Thread& thread, const SyncCall& call) {
  if (stage_ == nullptr) return;
  const SiteKey site = site_of_call(call.caller);
  const Place place = place_of(thread, site);
  const SyncRole role = role_of(call.op);
  // The order of these follows from that of other calls.
  const bool follows = role == SyncRole::unlock || role == SyncRole::join || call.op == SyncOp::guard_release;
  if (!follows && role != SyncRole::lock) find_dependences(thread, site, call.object, 1, AccessKind::write);

  for_each_event_before(call, [&](SyncEvent event) {
    if (event.type == EventType::unlock && call.op == SyncOp::cond_wait)
      stage_->suspend(thread.id, event.object);
    if (role == SyncRole::unlock) stage_->released(thread.id, event.object);
    if (event.type == EventType::wait) return;
    perform_sync(thread, event.type == EventType::free ? EventType::write : event.type, site, place,
                 event.object);
  });
}

void Conductor::after_sync(Thread& thread, const SyncCall& call, int result) {
  if (stage_ == nullptr) return;
  stage_->needs(thread.id, 0);
  const SiteKey site = site_of_call(call.caller);
  const Place place = place_of(thread, site);
  if (role_of(call.op) == SyncRole::lock)
    find_dependences(thread, site, call.object, 1, access_kind_of(call.op));
  const bool resumes = call.op == SyncOp::cond_wait;
  for_each_event_after(call, result, [&](SyncEvent event) {
    if (event.type == EventType::woken) {
      perform_sync(thread, event.type, resumes ? SiteKey::none : site, resumes ? Place::none : place,
                   event.object);
    } else if (event.type != EventType::join) {
      const Place taken_at = resumes ? resumption_of(place) : place;
      stage_->acquired(thread.id, event.object, taken_at);
      perform_sync(thread, event.type, site, taken_at, event.object);
    } else if (const ThreadId* ended = ended_.find(event.object)) {
      finder_.joined(thread.id, *ended);
      perform(thread, {{.thread = {}, .kind = event.type, .location = number_of(*ended)}});
    }
  });
}

void Conductor::waiting(Thread& thread, WaitKind kind) {
  ServerWatch::waiting(thread, kind);
  if (stage_ == nullptr || kind == WaitKind::thread) return;
  const Place place = place_of(thread, SiteKey::none);
  describe(thread, place);
  stage_->pass(thread.id, {.kind = kind == WaitKind::sleep ? Operation::Kind::sleep : Operation::Kind::wait,
                           .place = place});
}

// A descriptor counts as a variable, at an address that is too low for any other.
void Conductor::after_syscall(Thread& thread, const Syscall& call, long result) {
  ServerWatch::after_syscall(thread, call, result);
  const long descriptor =
      stage_ == nullptr || thread.process->borrows_memory ? -1 : descriptor_in(call, result);
  if (descriptor < 0 || made_by_loader(call)) return;
  const SiteKey site = site_of_syscall(call);
  const Address address = static_cast<Address>(descriptor) * DependenceFinder::cell_size;
  find_dependences(thread, site, address, 1, AccessKind::write);
  perform(thread, {{.thread = {}, .kind = EventType::write}, place_of(thread, site), address});
}

void Conductor::allocated(Thread& /*thread*/, Address block, std::size_t size) {
  if (stage_ != nullptr) finder_.forget(block, size);
}

void Conductor::freeing(Thread& thread, const Caller& caller, Address block, std::size_t size) {
  const SiteKey site = stage_ == nullptr ? SiteKey::none : site_of_call(caller);
  if (site == SiteKey::none) return;
  const Place place = place_of(thread, site);
  if (Attention::is_nearly_hot(calls_[static_cast<std::uint64_t>(place)]++)) return;
  finder_.freeing(thread.id, {site, place, stage_->gate_of(thread.id)}, block, size);
  log_dependences();
  perform(thread, {{.thread = {}, .kind = EventType::write}, place, block, size});
}

}  // namespace retread::explorer
