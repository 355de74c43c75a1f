#include "analysis/in_process/analysis.h"

#include "events/sync.h"

namespace retread::analysis {
namespace {

// Readers release into a lock's second byte, which only writers acquire.
constexpr std::size_t readers_byte = 1;
// Beyond these, the locks that a thread holds still order its accesses, but are not listed.
constexpr std::size_t most_named_locks = 32;
// Shadowing all of a large block would cost more at `free` than the program ever touched.
constexpr std::size_t most_freed_bytes = 4096;

auto find_held(ThreadState& thread, Address lock) {
  return std::ranges::find(thread.held, lock, [](const ThreadState::Held& held) { return held.hold.lock; });
}

void take_in(Past& past, const ThreadState& thread) {
  past.happened.learn_from(thread.past.happened, thread.id, thread.now());
  past.forced.learn_from(thread.past.forced, thread.id, thread.now());
}

}  // namespace

Analysis::Analysis(const Orders& orders, Host& host, Listener* listener)
    : host_(host), listener_(listener), spins_(host), stores_(host) {
  for (std::size_t index = 0; index < detectors.size(); ++index) {
    DetectorFactory* make = orders.surveys ? detectors[index].make_survey : detectors[index].make;
    if ((orders.detectors >> index & 1U) == 0 || make == nullptr) continue;
    detectors_.push_back(make({{host, benign_, index}, host, lock_sets_, orders.model}));
  }
  if ((orders.detectors & ~detectors_with(DetectorInfo::ignores_repeats)) == 0)
    repeats_ = std::make_unique<RepeatFilter>();
}

void Analysis::repeat(const Deed& deed) {
  const auto [site, address, size] = std::tie(deed.access.site, deed.access.address, deed.access.size);
  const SyncCall call{deed.op, deed.patience, address, deed.mutex, {}};
  switch (deed.kind) {
    case Deed::Kind::accesses:
      return access(deed.thread, deed.access);
    case Deed::Kind::calls:
      return before_sync(deed.thread, site, call, deed.nature);
    case Deed::Kind::returns:
      return after_sync(deed.thread, site, call, deed.result);
    case Deed::Kind::sends:
      return send(deed.thread, address);
    case Deed::Kind::receives:
      return receive(deed.thread, address);
    case Deed::Kind::excuses:
      return mark_benign(deed.thread, address, size);
    case Deed::Kind::creates:
      return thread_created(deed.thread, static_cast<ThreadId>(address));
    case Deed::Kind::joins:
      return joined(deed.thread, static_cast<ThreadId>(address));
  }
}

void Analysis::thread_created(ThreadId parent, ThreadId child, Address stack, std::size_t stack_size) {
  while (threads_.size() <= number_of(child)) threads_.push_back(std::make_unique<Tracked>());
  state(child).id = child;
  state(child).epoch = number_of(child);
  tick(state(child));
  state(child).trail = SpinWatch::Trail(stack, stack_size);
  state(child).stores = StoreWatch::Trail(stack, stack_size);
  add_block({.start = stack, .size = stack_size, .thread = child, .is_stack = true});
  if (parent == ThreadId::none) return;
  echo(Deed::on(Deed::Kind::creates, parent, number_of(child)));
  fence(parent);
  waits(parent);
  tell(&Detector::synchronises, state(parent));
  take_in(state(child).past, state(parent));
  tick(state(parent));
  state(parent).stores.note_release();
}

void Analysis::thread_ended(ThreadId id) { tell(&Detector::synchronises, state(id)); }

void Analysis::stack_ends(ThreadId id, Address top, std::size_t size) {
  forget_repeats(top - size, size);
  tell(&Detector::stack_ends, state(id), top, size);
}

void Analysis::inherit(Analysis& parent, ThreadId forker) {
  call_stacks_ = std::move(parent.call_stacks_);
  lock_sets_ = std::move(parent.lock_sets_);
  inherited_ = std::move(parent.takes_);
  inherited_->forker = parent.state(forker);
  for (const auto& thread : parent.threads_) {
    for (const ThreadState::Held& held : thread->held) inherited_->note(*thread, held.hold, true);
  }
}

std::vector<ThreadId> Analysis::threads() const {
  std::vector<ThreadId> ids;
  for (const auto& thread : threads_) {
    if (thread->id != ThreadId::none) ids.push_back(thread->id);
  }
  return ids;
}

void Analysis::finish() {
  for (const auto& thread : threads_) {
    if (thread->id == ThreadId::none) continue;
    if (const auto hold = std::exchange(thread->own_lock, {})) tell(&Detector::blocks_itself, *thread, *hold);
    thread_ended(thread->id);
  }
}

void Analysis::joined(ThreadId id, ThreadId ended) {
  echo(Deed::on(Deed::Kind::joins, id, number_of(ended)));
  fence(id);
  waits(id);
  thread_ended(ended);
  tell(&Detector::synchronises, state(id));
  take_in(state(id).past, state(ended));
  abandon(ended);
}

void Analysis::call(ThreadId id, SiteId site, Address sp) {
  // An exception or a longjmp leaves frames without returning from them.
  returned(id, sp);
  Tracked& thread = state(id);
  tell(&Detector::passes, thread, site);
  thread.frames.push_back({sp, site, thread.calls});
  thread.calls = call_stacks_.push(thread.calls, site);
}

void Analysis::returned(ThreadId id, Address sp) {
  Tracked& thread = state(id);
  for (; !thread.frames.empty() && thread.frames.back().sp <= sp; thread.frames.pop_back()) {
    thread.calls = thread.frames.back().outer;
  }
}

void Analysis::access(ThreadId id, const Access& access) {
  if (listener_ != nullptr) echo({.thread = id, .access = access});
  Tracked& thread = state(id);
  spins_.note(thread.trail, thread, access);
  stores_.note(thread.stores, id, access);
  if (inherited_ && access.writes()) inherited_->forget(access.address, access.size);
  if (!is_plain(access.form)) return atomic_access(thread, access);
  thread.updating = access.form == Form::update ? access.address : 0;
  if (repeats_) repeats_->add(thread.epoch, access.address, access.size, access.writes());
  if (!thread.held.empty() && is_scalar(access.form)) access_under_lock(thread, access);
  tell_detectors(thread, access);
}

// The new epoch gets the next round's reads past the repeat filter.
void Analysis::pauses(ThreadId id) {
  Tracked& thread = state(id);
  thread.trail.note_pause();
  tell(&Detector::synchronises, thread);
  tick(thread);
}

// A thread that finds its condition true does not wait, and yet it is forced to come after the signal. So a
// signal also passes through what its thread has just written under the lock, to whoever reads that there.
void Analysis::access_under_lock(Tracked& thread, const Access& access) {
  constexpr std::size_t most_written = 8;
  if (!access.writes()) return acquire(thread, access.address, 1, Edge::forced_only);
  std::vector<Address>& written = thread.written_under_lock;
  if (written.size() == most_written) written.erase(written.begin());
  written.push_back(access.address);
}

void Analysis::signal(Tracked& thread, Address condition) {
  for (const Address address : thread.written_under_lock) release(thread, address, 1, Edge::forced_only);
  thread.written_under_lock.clear();
  release(thread, condition, 1, Edge::forced_only);
}

// A load may be a wait for another thread. A read-modify-write is more often a lock or a counter, which
// threads reach in any order. A plain increment can release, as in a ticket lock, but only to a load: against
// a read-modify-write it is a race.
void Analysis::atomic_access(Tracked& thread, const Access& access) {
  if (access.form == Form::locked) fence(thread.id);
  if (access.relaxed) return tell_detectors(thread, access);
  if (access.form == Form::locked) {
    acquire(thread, access.address, access.size, Edge::chance);
  } else if (!access.writes()) {
    acquire(thread, access.address, access.size, Edge::forced);
  }
  tell_detectors(thread, access);
  const bool by_update = std::exchange(thread.updating, 0) == access.address && access.form == Form::atomic;
  if (access.writes()) release(thread, access.address, access.size, Edge::forced, by_update);
}

void Analysis::release(ThreadState& thread, Address address, std::size_t size, Edge edge, bool by_update) {
  tell(&Detector::synchronises, thread);
  for_each_cell(address, size, [&](Address first, ByteMask bytes) {
    std::vector<SyncObject>& objects = objects_[first];
    const auto known = std::ranges::find_if(objects, [&](const SyncObject& object) {
      return object.bytes == bytes && object.by_update == by_update;
    });
    Past& past =
        (known != objects.end() ? *known : objects.emplace_back(SyncObject{bytes, by_update, {}})).past;
    if (edge != Edge::forced_only) past.happened.learn_from(thread.past.happened, thread.id, thread.now());
    if (edge != Edge::chance) past.forced.learn_from(thread.past.forced, thread.id, thread.now());
  });
  tick(thread);
}

void Analysis::acquire(ThreadState& thread, Address address, std::size_t size, Edge edge) {
  for_each_cell(address, size, [&](Address first, ByteMask bytes) {
    const std::vector<SyncObject>* objects = objects_.find(first);
    if (objects == nullptr) return;
    for (const SyncObject& object : *objects) {
      if ((object.bytes & bytes) == 0 || (object.by_update && edge == Edge::chance)) continue;
      tell(&Detector::synchronises, thread);
      if (edge != Edge::forced_only) thread.past.happened.join(object.past.happened);
      if (edge != Edge::chance) thread.past.forced.join(object.past.forced);
    }
  });
}

void Analysis::send(ThreadId id, Address channel) {
  echo(Deed::on(Deed::Kind::sends, id, channel));
  release(state(id), channel, 1, Edge::forced);
}

void Analysis::receive(ThreadId id, Address channel) {
  echo(Deed::on(Deed::Kind::receives, id, channel));
  acquire(state(id), channel, 1, Edge::forced);
}

// The listener must hear again of what the thread has touched.
void Analysis::send_abroad(ThreadId id, Address channel) {
  echo(Deed::on(Deed::Kind::sends, id, channel));
  tell(&Detector::synchronises, state(id));
  tick(state(id));
}

void Analysis::mark_benign(ThreadId id, Address start, std::size_t size) {
  echo(Deed::on(Deed::Kind::excuses, id, start, size));
  benign_.add(start, size);
}

void Analysis::want(ThreadState& thread, const Hold& hold) {
  if (thread.held.size() > most_named_locks || find_held(thread, hold.lock) != thread.held.end()) return;
  tell(&Detector::wants, thread, hold);
  if (const LastTakes::Take* take = inherited_ ? inherited_->open_at_fork(hold, lock_sets_) : nullptr)
    tell(&Detector::inherits, thread, hold, take->footprint.witness(hold.lock), take->is_held);
}

void Analysis::lock(Tracked& thread, const Hold& hold) {
  thread.trail.note_work();
  // The new epoch gets a second look at a variable, under the lock, past the repeat filter.
  tell(&Detector::synchronises, thread);
  tick(thread);
  if (thread.held.empty()) thread.written_under_lock.clear();
  acquire(thread, hold.lock, hold.shared ? 1 : 1 + readers_byte, Edge::chance);
  tell_detectors(thread, {hold.site, hold.lock, 1, AccessKind::read, Form::lock});
  if (const auto held = find_held(thread, hold.lock); held != thread.held.end()) {
    ++held->depth;
    return;
  }
  takes_->note(thread, hold, false);
  thread.held.push_back({hold, thread.accesses, 1});
  if (thread.held.size() <= most_named_locks) thread.locks = lock_sets_.push(thread.locks, hold);
}

void Analysis::unlock(ThreadState& thread, SiteId site, Address lock) {
  if (inherited_) inherited_->forget(lock, 1);
  tell_detectors(thread, {site, lock, 1, AccessKind::read, Form::lock});
  const auto held = find_held(thread, lock);
  const bool shared = held != thread.held.end() && held->hold.shared;
  release(thread, shared ? lock + readers_byte : lock, 1, Edge::chance);
  if (held != thread.held.end()) {
    if (--held->depth == 0) thread.held.erase(held);
    return name_held_locks(thread);
  }
  // Some programs pass a lock from thread to thread.
  for (const auto& owner : threads_) {
    if (const auto taken = find_held(*owner, lock); taken != owner->held.end()) {
      owner->held.erase(taken);
      return name_held_locks(*owner);
    }
  }
}

void Analysis::name_held_locks(ThreadState& thread) {
  thread.locks = LockSets::Id::empty;
  for (const auto& held : std::span(thread.held).first(std::min(thread.held.size(), most_named_locks))) {
    thread.locks = lock_sets_.push(thread.locks, held.hold);
  }
}

// The first to leave settles the round for all. It may be back before the others have left, and what it does
// until then is not in their past.
void Analysis::open_barrier(Address barrier) {
  Past round;
  for (const auto& thread : threads_) {
    if (thread->barrier == barrier) take_in(round, *thread);
  }
  for (const auto& thread : threads_) {
    if (thread->barrier != barrier) continue;
    tell(&Detector::synchronises, *thread);
    thread->barrier = 0;
    thread->past.join(round);
    tick(*thread);
  }
}

void Analysis::before_sync(ThreadId id, SiteId site, const SyncCall& call, Nature nature) {
  echo(Deed::of(Deed::Kind::calls, id, site, call, nature, 0));
  Tracked& thread = state(id);
  // A spin lock is released by a plain store.
  if (call.op != SyncOp::spin_unlock) fence(id);
  if (const SyncRole role = role_of(call.op);
      role == SyncRole::lock || role == SyncRole::wait || role == SyncRole::wake)
    tell(&Detector::uses_lock, thread, Access{site, call.object, 1, AccessKind::read, Form::lock});
  if (role_of(call.op) == SyncRole::lock && call.patience == Patience::forever) {
    const Hold hold{call.object, call.op == SyncOp::read_lock, site, thread.calls};
    if (nature == Nature::prefers_writers) tell(&Detector::queues, thread, hold);
    if (const auto held = find_held(thread, call.object); held != thread.held.end()) {
      // A reader-writer lock knows its writer, but not its readers.
      const bool is_rwlock = call.op == SyncOp::read_lock || call.op == SyncOp::write_lock;
      if (is_rwlock ? held->hold.shared && !hold.shared : nature != Nature::knows_owner)
        thread.own_lock = hold;
    }
    return want(thread, hold);
  }
  for_each_event_before(call, [&](SyncEvent event) {
    if (event.type == EventType::wait) waits(id);
    if (event.type == EventType::unlock) unlock(thread, site, event.object);
    if (event.type == EventType::free)
      tell_detectors(thread, {site, event.object, 1, AccessKind::write, Form::block});
    if (event.type == EventType::wake) wake(thread, site, call);
  });
  if (call.op == SyncOp::cond_wait) want(thread, {call.mutex, false, site, thread.calls});
}

void Analysis::initialises(ThreadId id, SiteId site, Address lock) {
  if (inherited_) inherited_->forget(lock, 1);
  tell(&Detector::initialised, lock);
  tell_detectors(state(id), {site, lock, 1, AccessKind::write, Form::block});
}

void Analysis::wake(Tracked& thread, SiteId site, const SyncCall& call) {
  if (call.op == SyncOp::sem_post) {
    release(thread, call.object, 1, Edge::forced);
  } else if (call.op == SyncOp::barrier_wait) {
    thread.barrier = call.object;
  } else if (call.op == SyncOp::guard_release) {
    // Compiled code tests the guard's first byte without a call.
    atomic_access(thread, {site, call.object, 1, AccessKind::write, Form::atomic});
  } else {
    signal(thread, call.object);
  }
}

void Analysis::after_sync(ThreadId id, SiteId site, const SyncCall& call, int result) {
  echo(Deed::of(Deed::Kind::returns, id, site, call, Nature::plain, result));
  Tracked& thread = state(id);
  thread.own_lock.reset();
  if (call.op == SyncOp::sem_value) acquire(thread, call.object, 1, Edge::forced);
  if (call.op == SyncOp::destroy) tell(&Detector::destroyed, thread, site, call.object, result == 0);
  for_each_event_after(call, result, [&](SyncEvent event) {
    if (event.type != EventType::woken) {
      lock(thread, {event.object, event.type == EventType::read_lock, site, thread.calls});
    } else if (call.op == SyncOp::cond_wait) {
      // It is the mutex that protects data: a wait can end without a signal.
      acquire(thread, event.object, 1, Edge::forced_only);
    } else if (call.op != SyncOp::barrier_wait) {
      acquire(thread, event.object, 1, Edge::forced);
    } else if (thread.barrier != 0) {
      open_barrier(event.object);
    }
  });
}

void Analysis::add_block(Block block) {
  if (block.start == 0) return;
  forget(block.start, block.size);
  block.number = ++blocks_made_;
  blocks_[block.start] = block;
}

void Analysis::allocated(ThreadId id, Address start, std::size_t size) {
  add_block({.start = start, .size = size, .thread = id, .calls = state(id).calls});
}

// The write stays in the shadow until the block is reused, for the sake of threads that come too late.
void Analysis::freeing(ThreadId id, SiteId site, Address start) {
  const Block* block = blocks_.find(start);
  if (block == nullptr) return;
  const std::size_t size = std::min(block->size, most_freed_bytes);
  forget_repeats(start, size);
  tell_detectors(state(id), {site, start, size, AccessKind::write, Form::free});
  if (size == block->size) return;
  const Access rest{site, start + size, block->size - size, AccessKind::write, Form::free};
  tell(&Detector::discard, state(id), rest);
  objects_.forget(rest.address, rest.size);
}

void Analysis::resized(Address start, std::size_t size) {
  Block* block = blocks_.find(start);
  if (block == nullptr || size <= block->size) return;
  const std::size_t old = round_up(std::exchange(block->size, size), cell_bytes);
  if (size > old) forget(start + old, size - old);
}

void Analysis::forget_repeats(Address start, std::size_t size) {
  if (repeats_) repeats_->forget(start, size);
  stretches_.forget();
  host_.repeats_lapse();
}

void Analysis::forget(Address start, std::size_t size) {
  objects_.forget(start, size);
  benign_.forget(start, size);
  takes_->forget(start, size);
  if (inherited_) inherited_->forget(start, size);
  forget_repeats(start, size);
  tell(&Detector::forget, start, size);
}

SiteId Analysis::caller_near(ThreadId id, Address sp, std::size_t room) const {
  const std::vector<Frame>& frames = threads_[number_of(id)]->frames;
  return !frames.empty() && frames.back().sp - sp <= room ? frames.back().site : SiteId::unknown;
}

std::optional<Block> Analysis::block_at(Address address) const {
  std::optional<Block> latest;
  blocks_.for_each([&](Address start, const Block& block) {
    if (address - start < block.size && (!latest || block.number > latest->number)) latest = block;
  });
  return latest;
}

}  // namespace retread::analysis
