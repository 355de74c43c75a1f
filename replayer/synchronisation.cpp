// Atomics and synchronisation calls in the replay of a parallel recording. In that of a serial one they
// simply run, because the threads are switched at the same steps.
#include <cerrno>
#include <utility>

#include "replayer/replayer.h"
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

}  // namespace

void Replayer::before_atomic(Thread& thread, const Probe& probe, Address address) {
  if (!orders_atomics(thread)) return;
  const Expectation expected{EventKind::atomic, address};
  if (!script_->comes_next(thread, expected)) {
    if (Script::may_be_unlogged(expected) || is_signal_at(track_of(thread).next, Moment::fault)) return;
    script_->mismatch(thread, expected);
  }
  const Event& event = *script_->expect(thread, expected);
  track_of(thread).in_logged_atomic = true;
  if ((probe.flags & probe_atomic) == 0) return;
  // A plain store, such as the release of a spin lock, is no event. It may come late, or early, or in the
  // middle of an attempt that must fail; in the end the instruction is given what it found when recorded.
  const auto recorded = static_cast<std::uint64_t>(event.value);
  const bool must_fail =
      event.kind == EventKind::idle_atomic && !script_->turns().serial() && !in_libc(probe);
  script_->settle(thread, [&] { return !must_fail && read_word(address, probe.size) == recorded; });
  if (read_word(address, probe.size) != recorded) write_word(address, probe.size, recorded);
}

void Replayer::after_atomic(Thread& thread, const Probe& /*probe*/, std::uint64_t /*old_value*/) {
  if (!std::exchange(track_of(thread).in_logged_atomic, false)) return;
  script_->finish(thread);
  note_due_signal(thread);
}

std::uint64_t Replayer::load(Thread& thread, Address address, std::size_t size) {
  if (!orders_atomics(thread)) return read_word(address, size);
  Track& track = track_of(thread);
  LoadMemory::Entry& remembered = track.loads.entry_for(address);
  const bool known = remembered.address == address && remembered.size == size;
  const Expectation expected{EventKind::load, address};
  // An address that the thread does not remember was logged, unless the recorded run never came here.
  bool logged = track.next.kind == EventKind::load && track.next.object == address;
  if (!logged && !known) logged = script_->comes_next(thread, expected);
  if (logged && known) {
    const auto skipped = find_item(track.next.payload, ItemKind::skipped_loads);
    logged = !skipped || track.skipped_loads >= skipped->first;
  }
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
  if (!runtime.threaded) return lock.lock();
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
  const Event& next = track_of(thread).next;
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
