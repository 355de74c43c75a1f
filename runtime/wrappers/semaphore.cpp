// POSIX semaphores, which report through errno.
#include <cerrno>

#include "runtime/wrappers/synchronise.h"

using namespace retread;
using enum Patience;

namespace {

template <auto* function, typename... Arguments>
int returning_error(Arguments... arguments) {
  return (*function)(arguments...) == 0 ? 0 : errno;
}

template <auto* function, typename... Arguments>
[[gnu::always_inline]] inline int wrap_semaphore(SyncOp op, Patience patience, Arguments... arguments) {
  const int error = wrap(op, patience, returning_error<function, Arguments...>, arguments...);
  if (error == 0) return 0;
  errno = error;
  return -1;
}

int value_of(sem_t* semaphore) {
  int value = 0;
  real::sem_getvalue(semaphore, &value);
  return value;
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)

RETREAD_EXPORT int sem_wait(sem_t* semaphore) {
  return wrap_semaphore<&real::sem_wait>(SyncOp::sem_wait, forever, semaphore);
}

RETREAD_EXPORT int sem_trywait(sem_t* semaphore) noexcept {
  return wrap_semaphore<&real::sem_trywait>(SyncOp::sem_wait, none, semaphore);
}

RETREAD_EXPORT int sem_timedwait(sem_t* semaphore, const timespec* deadline) {
  return wrap_semaphore<&real::sem_timedwait>(SyncOp::sem_wait, timed, semaphore, deadline);
}

RETREAD_EXPORT int sem_clockwait(sem_t* semaphore, clockid_t clock, const timespec* deadline) {
  return wrap_semaphore<&real::sem_clockwait>(SyncOp::sem_wait, timed, semaphore, clock, deadline);
}

RETREAD_EXPORT int sem_post(sem_t* semaphore) noexcept {
  return wrap_semaphore<&real::sem_post>(SyncOp::sem_post, none, semaphore);
}

RETREAD_EXPORT int sem_destroy(sem_t* semaphore) noexcept {
  return wrap_semaphore<&real::sem_destroy>(SyncOp::destroy, none, semaphore);
}

RETREAD_EXPORT int sem_getvalue(sem_t* semaphore, int* value) noexcept {
  *value = wrap(SyncOp::sem_value, none, value_of, semaphore);
  return 0;
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
