#include "constraints/rollback/in_process/checkpointer.h"

#include <gnu/libc-version.h>
#include <pthread.h>

#include "runtime/runtime.h"

namespace retread {
namespace {

[[gnu::always_inline]] inline bool may_rest(Seat& seat) {
  constexpr std::size_t deepest_handler = std::size_t{1} << 20;
  // A handler may have left by longjmp.
  if (seat.handler_frame != 0 &&
      seat.handler_frame - address_of(__builtin_frame_address(0)) > deepest_handler)
    seat.handler_frame = 0;
  return seat.handler_frame == 0;
}

// glibc's pthread_barrier_t.
struct BarrierState {
  unsigned entered;
  unsigned current_round;
  unsigned count;
  int shared;
  unsigned left;
};

}  // namespace

void Checkpointer::switch_on(Berth& berth) {
  berth_ = &berth;
  wanted_ = &berth.wanted;
  libc_ = module_at(address_of(gnu_get_libc_version()));
}

void Checkpointer::switch_off() {
  berth_ = nullptr;
  wanted_ = &never;
  gathering_.forget();
}

bool Checkpointer::rest(Seat& seat, bool may_lead) {
  const Thread& thread = seat.thread;
  if ((!may_lead && !gathering_.is_on()) || !may_rest(seat) || seat.reads_clock ||
      thread.process->borrows_memory || thread.held.number != 0)
    return false;
  seat.resume.sync = nullptr;
  seat.vectors.save_all();
  if (__builtin_setjmp(seat.resume.jump.data()) != 0) return true;
  if (may_lead && gathering_.begin()) {
    lead(seat);
  } else {
    gathering_.park(seat);
  }
  return false;
}

void Checkpointer::want_first() {
  if (is_on() && runtime.session->succession.armed && last_copied_ != runtime.process.link.process)
    *wanted_ = kernel::nanoseconds_per_second;
}

void Checkpointer::lead(const Seat& leader) {
  using enum Berth::Refusal;
  Berth& berth = *berth_;
  const std::int64_t began = kernel::now();
  const std::int64_t patience = wanted_->exchange(0);
  // The program before an execve may have left one that has yet to be collected.
  while (berth.snapshot != 0 && kernel::now() - began < patience && !supervisor_is_gone())
    kernel::sleep_for(kernel::nanoseconds_per_millisecond);
  if (patience != 0 && berth.snapshot != 0) {
    berth.refusal = busy_threads;  // so that it is asked for again
  } else if (patience != 0 && !recorder_part(*runtime.session).recording_stopped) {
    last_copied_ = runtime.process.link.process;
    berth.refusal = forbidden_                                ? filtered
                    : gathering_.pin_others(leader, patience) ? snapshot_.take(berth)
                                                              : busy_threads;
  }
  gathering_.end();
  berth.paused += kernel::now() - began;
}

long Checkpointer::enter_kernel(Seat& seat, Syscall& call, Seat::State state) const {
  // An exit makes calls of its own, to give memory back.
  if (!is_on() || seat.thread.process->borrows_memory || seat.state == Seat::busy)
    return perform(seat.thread, call);
  if (state == Seat::busy || call.registers == nullptr || !may_rest(seat))
    return Gathering::enter_kernel(seat, call, Seat::busy);
  const Address pc = call.registers->next_pc;
  const bool from_libc = libc_ != nullptr && pc - libc_->begin < libc_->end - libc_->begin;
  from_libc ? seat.vectors.save_sse() : seat.vectors.save_all();
  return Gathering::enter_kernel(seat, call, Seat::resting);
}

bool can_back_out_of(const SyncCall& call) {
  using enum SyncOp;
  return call.op == mutex_lock || call.op == cond_wait || call.op == sem_wait || call.op == barrier_wait;
}

// Every thread that waits on the object does the same, so none is left. A mutex or a semaphore that counts
// one waiter too many only wakes in vain.
void back_out_of_wait(const Seat& seat) {
  const SyncCall* call = seat.resume.sync;
  if (call != nullptr && call->op == SyncOp::barrier_wait) {
    auto& barrier = *pointer_to<BarrierState>(call->object);
    barrier.entered = barrier.current_round = barrier.left = 0;
  } else if (call != nullptr && call->op == SyncOp::cond_wait) {
    constexpr unsigned clock_and_sharing = 3;
    auto& condition = *pointer_to<pthread_cond_t>(call->object);
    const unsigned attributes = condition.__data.__wrefs & clock_and_sharing;
    condition = {};
    condition.__data.__wrefs = attributes;
    // A waiter goes on counting as a user of the mutex.
    --pointer_to<pthread_mutex_t>(call->mutex)->__data.__nusers;
  }
}

}  // namespace retread
