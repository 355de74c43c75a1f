// Locks, condition variables, barriers and the joining of threads.
#include <cerrno>

#include "runtime/libc_thread.h"
#include "runtime/wrappers/synchronise.h"

using namespace retread;
using enum Patience;

namespace {

// libc's loop has no probe at which the serial scheduler could take the processor from it.
int lock_spin_lock(pthread_spinlock_t* lock) {
  if (current_thread == nullptr || !runtime.session->serial) return real::pthread_spin_lock(lock);
  while (real::pthread_spin_trylock(lock) != 0) sched_yield();
  return 0;
}

// Whether the thread has exited is decided by a plain load, which a recording must see.
int try_join(pthread_t joined, void** result) {
  Thread* thread = current_thread;
  if (thread == nullptr) return real::pthread_tryjoin_np(joined, result);
  const bool running =
      0 != aside(*thread, [joined](Thread& own) {
        return runtime.ordering->load(own, address_of(libc_thread::id_word(joined)), sizeof(int));
      });
  return running ? EBUSY : real::pthread_tryjoin_np(joined, result);
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)

RETREAD_EXPORT int pthread_join(pthread_t joined, void** result) {
  return wrap(SyncOp::join, forever, real::pthread_join, joined, result);
}

RETREAD_EXPORT int pthread_tryjoin_np(pthread_t joined, void** result) noexcept {
  return wrap(SyncOp::join, none, try_join, joined, result);
}

RETREAD_EXPORT int pthread_timedjoin_np(pthread_t joined, void** result, const timespec* deadline) {
  return wrap(SyncOp::join, timed, real::pthread_timedjoin_np, joined, result, deadline);
}

RETREAD_EXPORT int pthread_clockjoin_np(pthread_t joined, void** result, clockid_t clock,
                                        const timespec* deadline) {
  return wrap(SyncOp::join, timed, real::pthread_clockjoin_np, joined, result, clock, deadline);
}

RETREAD_EXPORT int pthread_mutex_lock(pthread_mutex_t* mutex) noexcept {
  return wrap_mutex<SyncOp::mutex_lock, forever, &real::pthread_mutex_lock>(mutex);
}

RETREAD_EXPORT int pthread_mutex_trylock(pthread_mutex_t* mutex) noexcept {
  return wrap_mutex<SyncOp::mutex_lock, none, &real::pthread_mutex_trylock>(mutex);
}

RETREAD_EXPORT int pthread_mutex_timedlock(pthread_mutex_t* mutex, const timespec* deadline) noexcept {
  return wrap(SyncOp::mutex_lock, timed, real::pthread_mutex_timedlock, mutex, deadline);
}

RETREAD_EXPORT int pthread_mutex_clocklock(pthread_mutex_t* mutex, clockid_t clock,
                                           const timespec* deadline) noexcept {
  return wrap(SyncOp::mutex_lock, timed, real::pthread_mutex_clocklock, mutex, clock, deadline);
}

RETREAD_EXPORT int pthread_mutex_unlock(pthread_mutex_t* mutex) noexcept {
  return wrap_mutex<SyncOp::mutex_unlock, none, &real::pthread_mutex_unlock>(mutex);
}

RETREAD_EXPORT int pthread_mutex_destroy(pthread_mutex_t* mutex) noexcept {
  return wrap(SyncOp::destroy, none, real::pthread_mutex_destroy, mutex);
}

RETREAD_EXPORT int pthread_rwlock_rdlock(pthread_rwlock_t* lock) noexcept {
  return wrap(SyncOp::read_lock, forever, real::pthread_rwlock_rdlock, lock);
}

RETREAD_EXPORT int pthread_rwlock_tryrdlock(pthread_rwlock_t* lock) noexcept {
  return wrap(SyncOp::read_lock, none, real::pthread_rwlock_tryrdlock, lock);
}

RETREAD_EXPORT int pthread_rwlock_timedrdlock(pthread_rwlock_t* lock, const timespec* deadline) noexcept {
  return wrap(SyncOp::read_lock, timed, real::pthread_rwlock_timedrdlock, lock, deadline);
}

RETREAD_EXPORT int pthread_rwlock_clockrdlock(pthread_rwlock_t* lock, clockid_t clock,
                                              const timespec* deadline) noexcept {
  return wrap(SyncOp::read_lock, timed, real::pthread_rwlock_clockrdlock, lock, clock, deadline);
}

RETREAD_EXPORT int pthread_rwlock_wrlock(pthread_rwlock_t* lock) noexcept {
  return wrap(SyncOp::write_lock, forever, real::pthread_rwlock_wrlock, lock);
}

RETREAD_EXPORT int pthread_rwlock_trywrlock(pthread_rwlock_t* lock) noexcept {
  return wrap(SyncOp::write_lock, none, real::pthread_rwlock_trywrlock, lock);
}

RETREAD_EXPORT int pthread_rwlock_timedwrlock(pthread_rwlock_t* lock, const timespec* deadline) noexcept {
  return wrap(SyncOp::write_lock, timed, real::pthread_rwlock_timedwrlock, lock, deadline);
}

RETREAD_EXPORT int pthread_rwlock_clockwrlock(pthread_rwlock_t* lock, clockid_t clock,
                                              const timespec* deadline) noexcept {
  return wrap(SyncOp::write_lock, timed, real::pthread_rwlock_clockwrlock, lock, clock, deadline);
}

RETREAD_EXPORT int pthread_rwlock_unlock(pthread_rwlock_t* lock) noexcept {
  return wrap(SyncOp::rwlock_unlock, none, real::pthread_rwlock_unlock, lock);
}

RETREAD_EXPORT int pthread_rwlock_destroy(pthread_rwlock_t* lock) noexcept {
  return wrap(SyncOp::destroy, none, real::pthread_rwlock_destroy, lock);
}

RETREAD_EXPORT int pthread_spin_lock(pthread_spinlock_t* lock) noexcept {
  return wrap(SyncOp::spin_lock, forever, lock_spin_lock, lock);
}

RETREAD_EXPORT int pthread_spin_trylock(pthread_spinlock_t* lock) noexcept {
  return wrap(SyncOp::spin_lock, none, real::pthread_spin_trylock, lock);
}

RETREAD_EXPORT int pthread_spin_unlock(pthread_spinlock_t* lock) noexcept {
  return wrap(SyncOp::spin_unlock, none, real::pthread_spin_unlock, lock);
}

RETREAD_EXPORT int pthread_cond_wait(pthread_cond_t* condition, pthread_mutex_t* mutex) {
  return wrap(SyncOp::cond_wait, forever, real::pthread_cond_wait, condition, mutex);
}

RETREAD_EXPORT int pthread_cond_timedwait(pthread_cond_t* condition, pthread_mutex_t* mutex,
                                          const timespec* deadline) {
  return wrap(SyncOp::cond_wait, timed, real::pthread_cond_timedwait, condition, mutex, deadline);
}

RETREAD_EXPORT int pthread_cond_clockwait(pthread_cond_t* condition, pthread_mutex_t* mutex, clockid_t clock,
                                          const timespec* deadline) {
  return wrap(SyncOp::cond_wait, timed, real::pthread_cond_clockwait, condition, mutex, clock, deadline);
}

RETREAD_EXPORT int pthread_cond_signal(pthread_cond_t* condition) noexcept {
  return wrap(SyncOp::cond_signal, none, real::pthread_cond_signal, condition);
}

RETREAD_EXPORT int pthread_cond_broadcast(pthread_cond_t* condition) noexcept {
  return wrap(SyncOp::cond_broadcast, none, real::pthread_cond_broadcast, condition);
}

RETREAD_EXPORT int pthread_cond_destroy(pthread_cond_t* condition) noexcept {
  return wrap(SyncOp::destroy, none, real::pthread_cond_destroy, condition);
}

RETREAD_EXPORT int pthread_barrier_wait(pthread_barrier_t* barrier) noexcept {
  return wrap(SyncOp::barrier_wait, forever, real::pthread_barrier_wait, barrier);
}

RETREAD_EXPORT int pthread_barrier_destroy(pthread_barrier_t* barrier) noexcept {
  return wrap(SyncOp::destroy, none, real::pthread_barrier_destroy, barrier);
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
