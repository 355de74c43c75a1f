// C11 threads. libc builds them on its pthread functions, but calls those by their internal names.
#include <threads.h>

#include <cerrno>

#include "runtime/wrappers/synchronise.h"

using namespace retread;
using enum Patience;

namespace {

int to_c11(int error) {
  switch (error) {
    case 0:
      return thrd_success;
    case EBUSY:
      return thrd_busy;
    case ETIMEDOUT:
      return thrd_timedout;
    case ENOMEM:
      return thrd_nomem;
    default:
      return thrd_error;
  }
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)

RETREAD_EXPORT int thrd_join(thrd_t joined, int* result) {
  void* returned = nullptr;
  const int error = wrap(SyncOp::join, forever, real::pthread_join, joined, &returned);
  if (result != nullptr) *result = static_cast<int>(address_of(returned));
  return to_c11(error);
}

RETREAD_EXPORT int mtx_lock(mtx_t* mutex) {
  return to_c11(wrap(SyncOp::mutex_lock, forever, real::pthread_mutex_lock, mutex));
}

RETREAD_EXPORT int mtx_trylock(mtx_t* mutex) {
  return to_c11(wrap(SyncOp::mutex_lock, none, real::pthread_mutex_trylock, mutex));
}

RETREAD_EXPORT int mtx_timedlock(mtx_t* mutex, const timespec* deadline) {
  return to_c11(wrap(SyncOp::mutex_lock, timed, real::pthread_mutex_timedlock, mutex, deadline));
}

RETREAD_EXPORT int mtx_unlock(mtx_t* mutex) {
  return to_c11(wrap(SyncOp::mutex_unlock, none, real::pthread_mutex_unlock, mutex));
}

RETREAD_EXPORT void mtx_destroy(mtx_t* mutex) {
  wrap(SyncOp::destroy, none, real::pthread_mutex_destroy, mutex);
}

RETREAD_EXPORT int cnd_wait(cnd_t* condition, mtx_t* mutex) {
  return to_c11(wrap(SyncOp::cond_wait, forever, real::pthread_cond_wait, condition, mutex));
}

RETREAD_EXPORT int cnd_timedwait(cnd_t* condition, mtx_t* mutex, const timespec* deadline) {
  return to_c11(wrap(SyncOp::cond_wait, timed, real::pthread_cond_timedwait, condition, mutex, deadline));
}

RETREAD_EXPORT int cnd_signal(cnd_t* condition) {
  return to_c11(wrap(SyncOp::cond_signal, none, real::pthread_cond_signal, condition));
}

RETREAD_EXPORT int cnd_broadcast(cnd_t* condition) {
  return to_c11(wrap(SyncOp::cond_broadcast, none, real::pthread_cond_broadcast, condition));
}

RETREAD_EXPORT void cnd_destroy(cnd_t* condition) {
  wrap(SyncOp::destroy, none, real::pthread_cond_destroy, condition);
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
