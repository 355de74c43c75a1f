// The making of locks. It is neither an event nor a step, so only those who watch the program hear of it.
#include "runtime/lifetimes.h"
#include "runtime/wrappers/real.h"
#include "runtime/wrappers/synchronise.h"

using namespace retread;

namespace {

[[gnu::always_inline]] inline void note_initialised(const void* lock) {
  // Another library's constructor may come before the runtime's.
  real::resolve();
  Thread* thread = current_thread;
  if (thread == nullptr || thread->wrapper_depth != 0) return;
  if (runtime.watches_lifetimes) lifetimes::initialised(address_of(lock));
  if (runtime.call_observer != nullptr)
    runtime.call_observer->initialises(*thread, caller(), address_of(lock));
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)

RETREAD_EXPORT int pthread_mutex_init(pthread_mutex_t* mutex,
                                      const pthread_mutexattr_t* attributes) noexcept {
  note_initialised(mutex);
  return real::pthread_mutex_init(mutex, attributes);
}

RETREAD_EXPORT int pthread_rwlock_init(pthread_rwlock_t* lock,
                                       const pthread_rwlockattr_t* attributes) noexcept {
  note_initialised(lock);
  return real::pthread_rwlock_init(lock, attributes);
}

RETREAD_EXPORT int pthread_cond_init(pthread_cond_t* condition,
                                     const pthread_condattr_t* attributes) noexcept {
  note_initialised(condition);
  return real::pthread_cond_init(condition, attributes);
}

RETREAD_EXPORT int pthread_barrier_init(pthread_barrier_t* barrier, const pthread_barrierattr_t* attributes,
                                        unsigned count) noexcept {
  note_initialised(barrier);
  return real::pthread_barrier_init(barrier, attributes, count);
}

RETREAD_EXPORT int sem_init(sem_t* semaphore, int is_shared, unsigned value) noexcept {
  note_initialised(semaphore);
  return real::sem_init(semaphore, is_shared, value);
}

RETREAD_EXPORT int mtx_init(mtx_t* mutex, int type) {
  note_initialised(mutex);
  return real::mtx_init(mutex, type);
}

RETREAD_EXPORT int cnd_init(cnd_t* condition) {
  note_initialised(condition);
  return real::cnd_init(condition);
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
