#include "recorder/in_process/parallel_recorder.h"

#include <sys/mman.h>

#include <cerrno>
#include <utility>

#include "recorder/in_process/baton.h"
#include "recorder/in_process/cancellation_word.h"
#include "recorder/in_process/sharing.h"
#include "runtime/base/check.h"
#include "runtime/base/private_memory.h"
#include "runtime/libc_thread.h"
#include "runtime/runtime.h"
#include "runtime/wrappers/plain_mutex.h"

namespace retread {
namespace {

constexpr std::uint64_t locked = 1;

bool orders_atomics(const Thread& thread) { return runtime.threaded && thread.wrapper_depth == 0; }

Sharing& between_processes() { return recorder_part(*runtime.session).sharing; }

// Returns how many there have been since the last event.
std::uint64_t skip_load(Journal& journal, const LoadMemory::Entry& entry) {
  if (journal.writer.skipped_loads == 0) journal.skipped_entries = 0;
  journal.skipped_entries |= journal.loads.bit_of(entry);
  return ++journal.writer.skipped_loads;
}

// Threads that take a hot word in bursts get far more done than if its cache line moves for each access.
void back_off(std::uint64_t& last_collision) {
  constexpr std::uint64_t cycles_of_a_burst = 10'000;
  const std::uint64_t start = __rdtsc();
  const bool is_hot = start - last_collision < cycles_of_a_burst / 4;
  for (last_collision = start; is_hot && last_collision - start < cycles_of_a_burst;
       last_collision = __rdtsc())
    __builtin_ia32_pause();
}

[[gnu::noinline]] std::uint64_t spin_until_unlocked(SharedClock& slot) {
  constexpr int spins_before_yield = 200;
  constexpr int spins_of_a_stopped_holder = 4000;
  const bool is_shared = address_of(&slot) - address_of(&between_processes()) < sizeof(Sharing);
  back_off(journal_of(*current_thread).last_collision);
  for (int spins = 0;; ++spins) {
    const std::uint64_t seen = slot.load(std::memory_order_acquire);
    if ((seen & locked) == 0) return seen;
    if (spins < spins_before_yield) {
      __builtin_ia32_pause();
    } else if (spins < 2 * spins_before_yield) {
      kernel::call(SYS_sched_yield);
    } else if (is_shared && spins > spins_of_a_stopped_holder) {
      // Another process may have been killed in its instruction.
      slot &= ~locked;
    } else {
      kernel::sleep_for(1000);  // a yield does nothing for a holder of lower priority
    }
  }
}

[[gnu::always_inline]] inline std::uint64_t await_unlocked(SharedClock& slot) {
  const std::uint64_t seen = slot.load(std::memory_order_acquire);
  return (seen & locked) == 0 ? seen : spin_until_unlocked(slot);
}

// Returns what the slot held.
[[gnu::always_inline]] inline std::uint64_t lock_slot(SharedClock& slot) {
  for (;;) {
    std::uint64_t seen = await_unlocked(slot);
    if (slot.compare_exchange_weak(seen, seen | locked, std::memory_order_acquire)) return seen;
  }
}

}  // namespace

ParallelRecorder::ParallelRecorder() : tables_(static_cast<Tables*>(private_memory::map(sizeof(Tables)))) {
  RETREAD_CHECK(tables_ != nullptr);
}

SharedClock& ParallelRecorder::slot(Table& table, Address address) {
  if (sharing::covers(address)) [[unlikely]] {
    Sharing::Clocks& clocks =
        &table == &tables_->atomics ? between_processes().atomics : between_processes().objects;
    return clocks[(address >> 4U) % clocks.size()];
  }
  return table[((address >> 4U) * 0x9e37'79b9'7f4a'7c15) >> (64 - table_bits)];
}

void ParallelRecorder::thread_started(Thread& thread, Birth birth, const Syscall& call) {
  if (birth == Birth::fork) kernel::call(SYS_madvise, tables_, sizeof *tables_, MADV_DONTNEED);
  Recorder::thread_started(thread, birth, call);
}

// With its stack cache locked, libc looks at which threads have exited, by plain loads. So a thread exits
// only while that lock is free, and keeps everyone from taking it until the exit word is clear.
Handoff ParallelRecorder::thread_exiting(Thread& thread) {
  constexpr int most_attempts = 2000;
  constexpr std::int64_t attempt_interval = 20'000;
  const Address cache_lock = libc_thread::stack_cache_lock();
  SharedClock& clock = slot(tables_->atomics, cache_lock);
  baton::take(journal_of(thread));
  std::uint64_t seen = lock_slot(clock);
  for (int attempt = 0; attempt < most_attempts && read_word(cache_lock, sizeof(int)) != 0; ++attempt) {
    clock.store(seen);
    baton::let_go(journal_of(thread));
    kernel::sleep_for(attempt_interval);
    baton::take(journal_of(thread));
    seen = lock_slot(clock);
  }
  journal_of(thread).writer.follow(seen >> 1U);
  const std::uint64_t unlocked = close_journal(thread) << 1U;
  clock.store(unlocked | locked);
  // The kernel marks a robust mutex by way of the thread's stack, and only then clears the word.
  return {reinterpret_cast<kernel::FutexWord*>(&clock), static_cast<std::uint32_t>(unlocked),
          !libc_thread::holds_robust_mutex()};
}

long ParallelRecorder::syscall(Thread& thread, Syscall& call) {
  if (thread.wrapper_depth == 0 || !is_part_of_waiting(call)) return Recorder::syscall(thread, call);
  if (!baton::may_be_needed() || !wait_kind_of(call)) return Mode::syscall(thread, call);
  for (;;) {
    baton::let_go(journal_of(thread));
    const long result = perform(thread, call);
    baton::take(journal_of(thread));
    if (result != restart_syscall) return result;
    runtime.signals->handle_signals(thread, Moment::before_event, {.registers = call.registers});
  }
}

std::int64_t ParallelRecorder::read_clock(Thread& thread, clockid_t clock) {
  return thread.wrapper_depth != 0 ? Mode::read_clock(thread, clock) : Recorder::read_clock(thread, clock);
}

std::uint64_t ParallelRecorder::instruction_result(Thread& thread, ProbeKind kind, std::uint64_t actual) {
  return thread.wrapper_depth != 0 ? actual : Recorder::instruction_result(thread, kind, actual);
}

void ParallelRecorder::before_atomic(Thread& thread, const Probe& probe, Address address) {
  if (!orders_atomics(thread)) return;
  Journal& journal = journal_of(thread);
  if (&probe == journal.quiet_swaps[0] || &probe == journal.quiet_swaps[1]) {
    LoadMemory::Entry* entry = cancellation_word::entry_in(journal.loads, address);
    if (entry != nullptr && cancellation_word::is_quiet(entry->value) &&
        cancellation_word::at(address) == entry->value) {
      journal.swapping = entry;
      return;
    }
  }
  if (baton::is_due(journal) && !libc_thread::is_own(address)) baton::pass(journal);
  begin_atomic(journal, probe, address);
}

[[gnu::noinline]] void ParallelRecorder::begin_atomic(Journal& journal, const Probe& probe, Address address) {
  journal.atomic_clock = &slot(tables_->atomics, address);
  journal.writer.follow(lock_slot(*journal.atomic_clock) >> 1U);
  journal.atomic_address = address;
  journal.value_before = read_word(address, probe.size);
}

void ParallelRecorder::after_atomic(Thread& thread, const Probe& probe, std::uint64_t old_value) {
  if (!orders_atomics(thread)) return;
  Journal& journal = journal_of(thread);
  LoadMemory::Entry* entry = journal.swapping;
  if (entry == nullptr || static_cast<std::uint32_t>(old_value) != entry->value)
    return log_atomic(thread, probe, old_value);
  journal.swapping = nullptr;
  entry->value = cancellation_word::at(entry->address) & cancellation_word::own_bits;
  skip_load(journal, *entry);
  thread.resumes_slowly = thread.held.number != 0;
}

[[gnu::noinline]] void ParallelRecorder::log_atomic(Thread& thread, const Probe& probe,
                                                    std::uint64_t old_value) {
  Journal& journal = journal_of(thread);
  // Another thread has got to the word first. The swap has failed, so it does no harm to order it late.
  if (const LoadMemory::Entry* entry = std::exchange(journal.swapping, nullptr))
    begin_atomic(journal, probe, entry->address);
  const Address address = std::exchange(journal.atomic_address, 0);
  const bool atomic = (probe.flags & probe_atomic) != 0;
  const bool yields_old_value = (probe.flags & probe_yields_old_value) != 0;
  // A plain store may have slipped in since the first probe, so the instruction's own word is better.
  if (!yields_old_value) old_value = journal.value_before;
  if (probe.size < sizeof old_value) old_value &= (std::uint64_t{1} << (probe.size * 8U)) - 1;
  const std::uint64_t new_value = read_word(address, probe.size);
  const bool idle = atomic && new_value == old_value;
  journal.payload.clear();
  if (LoadMemory::Entry* entry = cancellation_word::entry_in(journal.loads, address)) {
    entry->value = cancellation_word::at(address);
    if (journal.writer.skipped_loads != 0)
      journal.payload.add({ItemKind::skipped_loads, journal.writer.skipped_loads});
    if (yields_old_value && !idle && cancellation_word::is_quiet(old_value | new_value) &&
        &probe != journal.quiet_swaps[0])
      journal.quiet_swaps = {&probe, journal.quiet_swaps[0]};
  }
  journal.writer.log(idle ? EventKind::idle_atomic : EventKind::atomic, address,
                     atomic ? static_cast<std::int64_t>(old_value) : 0, journal.payload.bytes());
  journal.atomic_clock->store(journal.writer.time() << 1U, std::memory_order_release);
  const auto is_in_stack = [&thread](Address place) {
    return place - thread.stack_begin < thread.stack_size;
  };
  if (probe.detail != 0 && !idle && is_in_stack(new_value) && !is_in_stack(address)) [[unlikely]] {
    baton::note_queued_frame(journal);
  }
  thread.resumes_slowly = thread.held.number != 0;
}

void ParallelRecorder::atomic_faulted(Thread& thread) {
  if (std::exchange(journal_of(thread).atomic_address, 0) != 0) *journal_of(thread).atomic_clock &= ~locked;
}

std::uint64_t ParallelRecorder::load(Thread& thread, Address address, std::size_t size) {
  if (!orders_atomics(thread)) return read_word(address, size);
  Journal& journal = journal_of(thread);
  thread.resumes_slowly = thread.held.number != 0;
  // Its value says all, so there is no need to look at its clock.
  const LoadMemory::Entry* own = cancellation_word::entry_in(journal.loads, address);
  if (own == nullptr || size != own->size || !cancellation_word::is_quiet(own->value) ||
      cancellation_word::at(address) != own->value)
    return ordered_load(journal, address, size);
  skip_load(journal, *own);
  return own->value;
}

[[gnu::noinline]] std::uint64_t ParallelRecorder::ordered_load(Journal& journal, Address address,
                                                               std::size_t size) {
  constexpr std::uint64_t loads_of_a_spin = 64;
  SharedClock& clock = slot(tables_->atomics, address);
  LoadMemory::Entry& remembered = journal.loads.entry_for(address);
  const bool passes = baton::is_due(journal, journal.writer.skipped_loads >= loads_of_a_spin);
  if (passes) baton::pass(journal);
  for (;;) {
    const std::uint64_t version = await_unlocked(clock);
    const LoadMemory::Entry seen{address, size, read_word(address, size), version};
    const bool is_old = seen == remembered && !passes;
    const std::uint64_t cycles = is_old ? 0 : __rdtsc();
    if (clock.load(std::memory_order_acquire) != version) continue;
    if (is_old) {
      yield_if_spinning(skip_load(journal, remembered));
      return seen.value;
    }
    remembered = seen;
    journal.payload.clear();
    // The count says which load of this word it is. For the first it would only mislead a replay in which a
    // harmless race has saved some other load.
    if (journal.writer.skipped_loads != 0 &&
        (journal.skipped_entries & journal.loads.bit_of(remembered)) != 0)
      journal.payload.add({ItemKind::skipped_loads, journal.writer.skipped_loads});
    journal.writer.follow(version >> 1U);
    journal.writer.log_at(cycles, EventKind::load, address, static_cast<std::int64_t>(seen.value),
                          journal.payload.bytes());
    return seen.value;
  }
}

void ParallelRecorder::log_lock(Thread& thread, Address mutex, int result) {
  LogWriter& writer = journal_of(thread).writer;
  writer.follow(slot(tables_->objects, mutex));
  writer.log_frequent(event_kind_of(SyncOp::mutex_lock), mutex, result);
}

void ParallelRecorder::log_unlock(Thread& thread, Address mutex) {
  LogWriter& writer = journal_of(thread).writer;
  writer.log_frequent(event_kind_of(SyncOp::mutex_unlock), mutex, 0);
  writer.publish(slot(tables_->objects, mutex));
}

bool ParallelRecorder::sync_at_once(Thread& thread, SyncOp op, pthread_mutex_t& mutex) {
  if (op == SyncOp::mutex_lock) {
    if (baton::is_due(journal_of(thread))) return false;
    // Its clock is as likely to be in another processor's cache, and the two misses can overlap.
    fetch_for_writing(&slot(tables_->objects, address_of(&mutex)));
    if (!lock_if_plain_and_free(mutex)) return false;
    log_lock(thread, address_of(&mutex), 0);
  } else {
    if (!is_plain(mutex)) return false;
    log_unlock(thread, address_of(&mutex));
    unlock_plain_mutex(mutex);
  }
  return true;
}

int ParallelRecorder::lock_mutex(Thread& thread, const SyncCall& call, const RealCall& real) {
  int result = try_lock_mutex(*pointer_to<pthread_mutex_t>(call.object));
  if (result == EBUSY && call.patience != Patience::none) {
    journal_of(thread).writer.log(EventKind::sync_entry, call.object);
    result = real();
  }
  log_lock(thread, call.object, result);
  return result;
}

int ParallelRecorder::unlock_mutex(Thread& thread, const SyncCall& call, const RealCall& real) {
  log_unlock(thread, call.object);
  auto& mutex = *pointer_to<pthread_mutex_t>(call.object);
  if (!is_plain(mutex)) return real();
  unlock_plain_mutex(mutex);
  return 0;
}

void ParallelRecorder::log_acquisition(Thread& thread, const SyncCall& call, int result) {
  LogWriter& writer = journal_of(thread).writer;
  baton::take(journal_of(thread));
  writer.follow(slot(tables_->objects, call.object));
  if (call.op == SyncOp::cond_wait) writer.follow(slot(tables_->objects, call.mutex));
  writer.log(event_kind_of(call.op), call.object, result);
}

int ParallelRecorder::sync(Thread& thread, const SyncCall& call, const RealCall& real) {
  if (thread.held.number != 0) [[unlikely]] {
    handle_signals(thread, Moment::before_event, {});
  }
  if (baton::is_due(journal_of(thread)) && call.op != SyncOp::destroy) baton::pass(journal_of(thread));
  if (call.op == SyncOp::mutex_lock) return lock_mutex(thread, call, real);
  if (call.op == SyncOp::mutex_unlock) return unlock_mutex(thread, call, real);
  return log_other_call(thread, call, real);
}

int ParallelRecorder::log_other_call(Thread& thread, const SyncCall& call, const RealCall& real) {
  LogWriter& writer = journal_of(thread).writer;
  switch (call.op) {
    case SyncOp::destroy:
      return real();
    case SyncOp::rwlock_unlock:
    case SyncOp::spin_unlock:
    case SyncOp::cond_signal:
    case SyncOp::cond_broadcast:
    case SyncOp::sem_post:
    case SyncOp::guard_release:
      writer.log(event_kind_of(call.op), call.object);
      writer.publish_concurrently(slot(tables_->objects, call.object));
      return real();
    case SyncOp::cond_wait:
    case SyncOp::barrier_wait:
    case SyncOp::sem_wait:
      if (call.patience == Patience::none) break;
      writer.log(EventKind::sync_entry, call.object);
      writer.publish_concurrently(
          slot(tables_->objects, call.op == SyncOp::cond_wait ? call.mutex : call.object));
      break;
    default:
      break;
  }
  // Its holder may be waiting for the baton.
  if (call.op == SyncOp::spin_lock) baton::let_go(journal_of(thread));
  const int result = real();
  log_acquisition(thread, call, result);
  return result;
}

void ParallelRecorder::sync_cancelled(Thread& thread, const SyncCall& call) {
  log_acquisition(thread, call, ECANCELED);
}

bool ParallelRecorder::turns_here(Thread& thread) {
  return baton::is_due(journal_of(thread)) || thread.held.number != 0;
}

// A thread that spins on an atomic variable is nearly always inside a probe, where the timer cannot help it.
void ParallelRecorder::resuming(Thread& thread) {
  thread.resumes_slowly = false;
  handle_signals(thread, Moment::after_event, {});
}

std::int64_t ParallelRecorder::signal_patience() const { return 10 * kernel::nanoseconds_per_millisecond; }

void ParallelRecorder::delivering(Thread& thread, const Delivery& delivery) {
  // The wrapped call's result says that it was cancelled.
  if (thread.wrapper_depth != 0 && delivery.info.si_signo == cancel_signal) return;
  Recorder::delivering(thread, delivery);
}

}  // namespace retread
