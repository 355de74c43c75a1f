#include "runtime/wrappers/synchronise.h"
#include "runtime/lifetimes.h"

#include <cerrno>
#include <utility>

// Unlike pthread_cleanup_push, these need neither exceptions nor setjmp.
// NOLINTBEGIN(*-reserved-identifier,*-identifier-naming)
extern "C" void _pthread_cleanup_push(_pthread_cleanup_buffer* buffer, void (*routine)(void*),
                                      void* argument);
extern "C" void _pthread_cleanup_pop(_pthread_cleanup_buffer* buffer, int execute);
// NOLINTEND(*-reserved-identifier,*-identifier-naming)

namespace retread {
namespace {

void on_cancel(void* argument) {
  Thread& thread = *current_thread;
  // libc also comes here when a signal handler leaves by longjmp.
  if (thread.wrapper_depth == 0) return;
  const auto& call = *static_cast<const SyncCall*>(argument);
  runtime.ordering->sync_cancelled(thread, call);
  thread.wrapper_depth = 0;
  thread.sync_call = nullptr;
  if (runtime.enforcer != nullptr) runtime.enforcer->after_sync(thread);
  if (runtime.call_observer != nullptr) runtime.call_observer->after_sync(thread, call, ECANCELED);
}

[[gnu::noinline]] int sync_cancellably(Thread& thread, SyncCall call, const RealCall& real) {
  _pthread_cleanup_buffer cleanup{};
  _pthread_cleanup_push(&cleanup, on_cancel, &call);
  const int result = runtime.ordering->sync(thread, call, real);
  _pthread_cleanup_pop(&cleanup, 0);
  return result;
}

}  // namespace

int synchronise(const SyncCall& call, const RealCall& real) {
  Thread* thread = current_thread;
  if (thread == nullptr || thread->wrapper_depth != 0) return real();
  CallObserver* observer = runtime.call_observer;
  if (runtime.session->serial) {
    runtime.ordering->reached_sync(*thread, call);
    count_step(*thread);
  }
  if (observer != nullptr) observer->before_sync(*thread, call);
  if (runtime.enforcer != nullptr) runtime.enforcer->before_sync(*thread, call);
  if (runtime.watches_lifetimes) lifetimes::before_sync(*thread, call);
  const SyncCall* outer = std::exchange(thread->sync_call, &call);
  int result = 0;
  if (call.op == SyncOp::join) {
    // What libc does in a join, such as freeing the stack, is followed like any other code.
    result = real();
  } else {
    thread->wrapper_depth = 1;
    const bool cancellable = call.op == SyncOp::cond_wait || call.op == SyncOp::sem_wait;
    result =
        cancellable ? sync_cancellably(*thread, call, real) : runtime.ordering->sync(*thread, call, real);
    thread->wrapper_depth = 0;
  }
  thread->sync_call = outer;
  if (runtime.watches_lifetimes) lifetimes::after_sync(*thread, call, result);
  if (runtime.enforcer != nullptr) runtime.enforcer->after_sync(*thread);
  if (observer != nullptr) observer->after_sync(*thread, call, result);
  back_to_program(*thread);
  return result;
}

}  // namespace retread
