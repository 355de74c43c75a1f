// Atomics and synchronisation calls in the replay of a parallel recording. In that of a serial one they
// simply run, because the threads are switched at the same steps.
#include <cerrno>
#include <utility>

#include "events/sync.h"
#include "recorder/in_process/cancellation_word.h"
#include "replayer/in_process/replayer.h"
#include "runtime/runtime.h"
#include "runtime/wrappers/plain_mutex.h"

namespace retread {
namespace {

bool orders_atomics(const Thread& thread) {
  return runtime.threaded && thread.wrapper_depth == 0 && !Script::exact();
}

bool in_libc(const Probe& probe) {
  const Module::Role role = module_of(probe)->role;
  return role == Module::Role::libc || role == Module::Role::loader;
}

// Its handler runs once the probe is over.
void note_due_signal(Thread& thread) {
  Track& track = track_of(thread);
  if (is_signal_due(track, Moment::after_event)) thread.resumes_slowly = track.handles_signal_now = true;
}

// The thread, other than the calling one, whose quiet cancellation word this is.
const Track* other_owner_of(const Turns& turns, const Probe& probe, Address word, std::uint64_t value) {
  constexpr std::size_t block_alignment = 64;
  const Address block = word - libc_thread::cancellation_offset;
  if (block % block_alignment != 0 || block == libc_thread::own_block() ||
      !cancellation_word::is_quiet(value))
    return nullptr;
  return in_libc(probe) ? turns.find(block) : nullptr;
}

bool has_skipped_enough(const Track& track) {
  const auto skipped = find_item(track.next.payload, ItemKind::skipped_loads);
  return !skipped || track.skipped_loads >= skipped->first;
}

// A replay takes no lock for real but a mutex.
int sync_in_epilogue(Track& track, const SyncCall& call, const RealCall& real) {
  if (call.op == SyncOp::mutex_unlock) return real();
  const SyncRole role = role_of(call.op);
  const bool passes = call.op == SyncOp::mutex_lock
                          ? try_lock_mutex(*pointer_to<pthread_mutex_t>(call.object)) == 0
                          : role == SyncRole::unlock || role == SyncRole::wake;
  if (!passes) track.turns->park(track);
  return 0;
}

}  // namespace

bool Replayer::is_unlogged_swap(const Thread& thread, Address address) {
  Track& track = track_of(thread);
  const LoadMemory::Entry* entry = cancellation_word::entry_in(track.loads, address);
  if (entry == nullptr || !cancellation_word::is_quiet(entry->value)) return false;
  const bool is_atomic = track.next.kind == EventKind::atomic || track.next.kind == EventKind::idle_atomic;
  return !is_atomic || track.next.object != address || !has_skipped_enough(track);
}

void Replayer::before_atomic(Thread& thread, const Probe& probe, Address address) {
  if (!orders_atomics(thread) || script_->is_in_epilogue(thread)) return;
  if (is_unlogged_swap(thread, address)) {
    Track& track = track_of(thread);
    track.swapping = cancellation_word::entry_in(track.loads, address);
    track.hidden_bits =
        cancellation_word::at(address).exchange(static_cast<std::uint32_t>(track.swapping->value)) &
        ~cancellation_word::own_bits;
    return;
  }
  const Expectation expected{EventKind::atomic, address};
  if (!script_->comes_next(thread, expected)) {
    if (Script::may_be_unlogged(expected) || is_signal_at(track_of(thread).next, Moment::fault)) return;
    script_->mismatch(thread, expected);
  }
  const LoggedEvent& event = *script_->expect(thread, expected);
  track_of(thread).in_logged_atomic = true;
  track_of(thread).swapping = cancellation_word::entry_in(track_of(thread).loads, address);
  if ((probe.flags & probe_atomic) == 0) return;
  // A plain store, such as the release of a spin lock, is no event. It may come late, or early, or in the
  // middle of an attempt that must fail; in the end the instruction is given what it found when recorded.
  const auto recorded = static_cast<std::uint64_t>(event.value);
  const bool must_fail =
      event.kind == EventKind::idle_atomic && !script_->turns().serial() && !in_libc(probe);
  // Every swap that the word's owner has left out before its next event came before this instruction.
  if (const Track* owner = other_owner_of(script_->turns(), probe, address, recorded))
    script_->settle(thread, [&] { return script_->turns().is_waiting(*owner); });
  script_->settle(thread, [&] { return !must_fail && read_word(address, probe.size) == recorded; });
  if (read_word(address, probe.size) != recorded) write_word(address, probe.size, recorded);
}

void Replayer::after_atomic(Thread& thread, const Probe& /*probe*/, std::uint64_t /*old_value*/) {
  Track& track = track_of(thread);
  LoadMemory::Entry* entry = std::exchange(track.swapping, nullptr);
  if (std::exchange(track.in_logged_atomic, false)) {
    if (entry != nullptr) entry->value = cancellation_word::at(entry->address);
    script_->finish(thread);
  } else if (entry != nullptr) {
    entry->value =
        cancellation_word::at(entry->address).fetch_or(track.hidden_bits) & cancellation_word::own_bits;
    ++track.skipped_loads;
  } else {
    return;
  }
  note_due_signal(thread);
}

std::uint64_t Replayer::load(Thread& thread, Address address, std::size_t size) {
  if (!orders_atomics(thread)) return read_word(address, size);
  Track& track = track_of(thread);
  LoadMemory::Entry& remembered = track.loads.entry_for(address);
  const bool known =
      remembered.address == address && (remembered.size == size || remembered.size == LoadMemory::any_size);
  const Expectation expected{EventKind::load, address};
  // An address that the thread does not remember was logged, unless the recorded run never came here.
  bool logged = track.next.kind == EventKind::load && track.next.object == address;
  if (!logged && !known) logged = script_->comes_next(thread, expected);
  if (logged && known) logged = has_skipped_enough(track);
  if (!logged) {
    // With the turn, the thread waits for nobody, and only has its recorded rounds to make.
    ++track.skipped_loads;
    if (!Turns::has_turn(track)) yield_if_spinning(track.skipped_loads);
    note_due_signal(thread);
    return known ? remembered.value : read_word(address, size);
  }
  const auto value = static_cast<std::uint64_t>(script_->expect(thread, expected)->value);
  // What a plain store published must be there too.
  script_->settle(thread, [&] { return read_word(address, size) == value; });
  remembered = {address, size, value};
  script_->finish(thread);
  note_due_signal(thread);
  return value;
}

void Replayer::lock_heap(Thread& thread, Lock& lock) {
  if (!runtime.threaded || script_->is_in_epilogue(thread)) return lock.lock();
  script_->expect(thread, {EventKind::heap, 0});
  lock.lock();
  script_->finish(thread);
}

// Mutexes are taken for real, because programs look at their owners and libc at their counts.
void Replayer::take_mutex(Thread& thread, Address mutex, int result) {
  auto* real_mutex = pointer_to<pthread_mutex_t>(mutex);
  if (result == EOWNERDEAD) real_mutex->__data.__lock = FUTEX_OWNER_DIED;
  if (script_->settle(thread, [&] { return try_lock_mutex(*real_mutex) != EBUSY; })) return;
  diverge(thread,
          Text() << "the mutex at 0x" << Hex{mutex} << " is held, where it was free in the recording");
}

// The recorded call never returned: it crashed, or libc found the object corrupt and aborted.
int Replayer::replay_failure_inside(Thread& thread, const Expectation& expected, const RealCall& real) {
  const LoggedEvent& next = track_of(thread).next;
  if (is_signal_at(next, Moment::fault) || next.kind == EventKind::syscall_entry) {
    script_->turns().await(track_of(thread));
    real();
  }
  script_->mismatch(thread, expected);
}

// The recorded thread came later, and found the static initialised without asking.
int Replayer::await_initialised(Thread& thread, const Expectation& expected) {
  while (read_word(expected.object, 1) == 0) script_->idle(thread, expected);
  return 0;
}

bool Replayer::enter_wait(Thread& thread, const SyncCall& call) {
  if (script_->expect(thread, {EventKind::sync_entry, call.object}) == nullptr) return false;
  const bool released = real::pthread_mutex_unlock(pointer_to<pthread_mutex_t>(call.mutex)) == 0;
  script_->finish(thread);
  return released;
}

int Replayer::sync(Thread& thread, const SyncCall& call, const RealCall& real) {
  if (Script::exact()) return real();
  handle_signals(thread, Moment::before_event, {});
  if (call.op == SyncOp::destroy) return real();

  return finish_sync(thread, call, real, call.op == SyncOp::cond_wait && enter_wait(thread, call));
}

int Replayer::finish_sync(Thread& thread, const SyncCall& call, const RealCall& real, bool released) {
  const Expectation expected{event_kind_of(call.op), call.object};
  const bool waits = call.op == SyncOp::cond_wait;
  if (script_->is_in_epilogue(thread)) return sync_in_epilogue(track_of(thread), call, real);
  if (!script_->comes_next(thread, expected)) {
    return call.op == SyncOp::guard_acquire ? await_initialised(thread, expected)
                                            : replay_failure_inside(thread, expected, real);
  }

  const auto result = static_cast<int>(script_->expect(thread, expected)->value);
  if (released) take_mutex(thread, call.mutex, result);
  if (call.op == SyncOp::mutex_lock && (result == 0 || result == EOWNERDEAD))
    take_mutex(thread, call.object, result);
  if (call.op == SyncOp::guard_release) real();
  if (call.op == SyncOp::mutex_unlock) return unlock_mutex(thread, real);
  script_->finish(thread);
  // The thread that it woke may have sent a signal before the call returned.
  if (role_of(call.op) == SyncRole::wake) note_due_signal(thread);
  if (result == ECANCELED && (waits || call.op == SyncOp::sem_wait)) {
    pthread_cancel(pthread_self());
    pthread_testcancel();
  }
  return result;
}

// A release is logged before it is made, so its event is followed by those of any failure inside it.
int Replayer::unlock_mutex(Thread& thread, const RealCall& real) {
  Track& track = track_of(thread);
  track.finishes_on_demand = true;
  const int result = real();
  if (std::exchange(track.finishes_on_demand, false)) script_->finish(thread);
  return result;
}

}  // namespace retread
