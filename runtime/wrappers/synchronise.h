// The one path of every wrapped synchronisation call.
#pragma once

#include "events/sync.h"
#include "runtime/runtime.h"
#include "runtime/side_stack.h"
#include "runtime/wrappers/plain_mutex.h"

namespace retread {

// Must be inlined into the exported function.
[[gnu::always_inline]] inline Caller caller() {
  const auto* frame = static_cast<const Address*>(__builtin_frame_address(0));
  return {address_of(__builtin_return_address(0)), address_of(frame + 2), frame[0]};
}

int synchronise(const SyncCall& call, const RealCall& real);

// Under `protect` alone, only the enforcer listens: to waits, which end a thread's regions, and to a mutex
// that a thread wants inside one. Everything else goes straight to libc.
[[gnu::always_inline]] inline bool goes_unheard(SyncOp op) {
  if (!runtime.only_enforces || role_of(op) == SyncRole::wait || role_of(op) == SyncRole::join) return false;
  return op != SyncOp::mutex_lock || current_thread == nullptr || !current_thread->in_region;
}

template <typename Function, typename... Arguments>
[[gnu::always_inline]] inline int synchronise_from(const Caller& from, SyncOp op, Patience patience,
                                                   Function* function, Arguments... arguments) {
  const RealCall real{pointer_to<int(Address, Address, Address, Address)>(address_of(function)),
                      {static_cast<Address>(kernel::to_word(arguments))...}};
  return synchronise({op, patience, real.arguments[0], op == SyncOp::cond_wait ? real.arguments[1] : 0, from},
                     real);
}

// The first argument is the object; a condition wait's second is its mutex.
template <typename Function, typename... Arguments>
[[gnu::always_inline]] inline int wrap(SyncOp op, Patience patience, Function* function,
                                       Arguments... arguments) {
  Thread* thread = current_thread;
  if (goes_unheard(op) || thread == nullptr)
    return reinterpret_cast<int (*)(Arguments...)>(pointer_to(address_of(function)))(arguments...);
  const auto call = [=, from = caller()](Thread& /*own*/) {
    return synchronise_from(from, op, patience, function, arguments...);
  };
  // A join frees memory, perhaps by the program's own allocator.
  return op == SyncOp::join ? call(*thread) : aside(*thread, call);
}

// The short way for a lock or an unlock. If this returns false, the call has yet to be made.
[[gnu::always_inline]] inline bool sync_at_once(Thread& thread, SyncOp op, pthread_mutex_t& mutex) {
  if (thread.wrapper_depth != 0 || thread.held.number != 0) [[unlikely]] {
    return false;
  }
  thread.wrapper_depth = 1;
  const bool done = runtime.observer == nullptr && !runtime.watches_lifetimes &&
                    runtime.ordering->sync_at_once(thread, op, mutex);
  thread.wrapper_depth = 0;
  if (done) [[likely]] {
    back_to_program(thread);
  }
  return done;
}

// The same as `wrap`, for a call that may have a short way.
template <SyncOp op, Patience patience, auto* function>
[[gnu::always_inline]] inline int wrap_mutex(pthread_mutex_t* mutex) {
  Thread* thread = current_thread;
  if (runtime.only_enforces || thread == nullptr) return wrap(op, patience, *function, mutex);
  if (op == SyncOp::mutex_lock) fetch_for_writing(mutex);
  return aside(*thread, [mutex, from = caller()](Thread& own) {
    return sync_at_once(own, op, *mutex) ? 0 : synchronise_from(from, op, patience, *function, mutex);
  });
}

}  // namespace retread
