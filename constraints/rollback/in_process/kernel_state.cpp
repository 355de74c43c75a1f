#include "constraints/rollback/in_process/kernel_state.h"

#include <linux/seccomp.h>
#include <sys/prctl.h>

#include <algorithm>

#include "runtime/areas.h"
#include "runtime/libc_thread.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/missed_calls.h"
#include "runtime/syscalls/numbers.h"

namespace retread {
namespace {

constexpr auto calls_on_one_thread = std::to_array<long>(
    {SYS_sched_setaffinity, SYS_sched_setscheduler, SYS_sched_setparam, SYS_sched_setattr, SYS_setpriority,
     SYS_ioprio_set, SYS_set_mempolicy, SYS_setfsuid, SYS_setfsgid, SYS_capset, SYS_unshare, SYS_setns,
     SYS_prctl, SYS_personality, SYS_lsm_set_self_attr});

// Bit n says that argument n is the id of a process or a thread.
unsigned id_arguments(long number) {
  switch (number) {
    case SYS_tgkill:
    case SYS_rt_tgsigqueueinfo:
      return 0b11;
    case SYS_kill:
    case SYS_tkill:
    case SYS_rt_sigqueueinfo:
    case SYS_prlimit64:
    case SYS_sched_getaffinity:
    case SYS_sched_setaffinity:
    case SYS_sched_getparam:
    case SYS_sched_setparam:
    case SYS_sched_getattr:
    case SYS_sched_setattr:
    case SYS_sched_getscheduler:
    case SYS_sched_setscheduler:
      return 0b01;
    case SYS_getpriority:
    case SYS_setpriority:
      return 0b10;
    default:
      return 0;
  }
}

}  // namespace

void follow_thread_settings(Seat& seat, const Syscall& call) {
  if (call.number == SYS_sigaltstack && call.pointer(0) != nullptr)
    seat.alternate_stack = *call.pointer<stack_t>(0);
  if (call.number == SYS_mlock || call.number == SYS_mlock2 || call.number == SYS_mbind)
    areas::follow(call, 0);
  if (call.number != SYS_rt_sigprocmask || call.pointer(1) == nullptr) return;
  const SignalMask given = *call.pointer<SignalMask>(1);
  seat.mask = call.integer(0) == SIG_BLOCK     ? seat.mask | given
              : call.integer(0) == SIG_UNBLOCK ? seat.mask & ~given
                                               : given;
}

bool enters_sandbox(const Syscall& call) {
  return call.number == SYS_landlock_restrict_self ||
         (call.number == SYS_seccomp && call.size(0) <= SECCOMP_SET_MODE_FILTER) ||
         (call.number == SYS_prctl && call.integer(0) == PR_SET_SECCOMP);
}

bool sets_thread_apart(const Syscall& call) {
  return std::ranges::count(calls_on_one_thread, call.number) != 0;
}

void follow_replayed_action(Thread& thread, const Syscall& call) {
  SignalActions& actions = thread.process->actions;
  if (call.number == SYS_rt_sigaction && call.pointer(1) != nullptr)
    actions[call.size(0) % actions.size()] = *call.pointer<SignalAction>(1);
}

void follow_replayed_signal(Thread& thread, int signal) {
  SignalAction& action = thread.process->actions[static_cast<std::size_t>(signal) % SignalActions().size()];
  if ((action.flags & SA_RESETHAND) != 0) action = {};
}

void settle_in(Seat& seat) {
  Thread& thread = seat.thread;
  kernel::call(SYS_set_tid_address, thread.exit_word);
  Address robust_list = 0;
  std::size_t size = 0;
  if (kernel::call(SYS_get_robust_list, 0, &robust_list, &size) == 0 && robust_list == 0) {
    kernel::call(SYS_set_robust_list,
                 address_of(libc_thread::id_word(thread.handle)) + libc_thread::from_id_to_robust_list, size);
  }
  if ((seat.alternate_stack.ss_flags & SS_DISABLE) != 0 && thread.spare_stack != nullptr) {
    use_spare_stack(thread);
  } else {
    kernel::call(SYS_sigaltstack, &seat.alternate_stack, nullptr);
  }
  thread.blocked_traps = seat.mask & trap_signals;
  stop_missed_calls(thread);
}

int known_id_of(const Thread& thread) { return *libc_thread::id_word(thread.handle); }

bool takes_ids(const Syscall& call) { return id_arguments(call.number) != 0; }

void translate_ids(Seats& seats, Syscall& call) {
  const std::lock_guard guard(seats.lock);
  for (const std::size_t index : {0U, 1U}) {
    if ((id_arguments(call.number) >> index & 1U) == 0 || call.integer(index) <= 0) continue;
    const auto known = std::ranges::find(seats.all, call.integer(index),
                                         [](const Seat* seat) { return known_id_of(seat->thread); });
    if (known != seats.all.end()) call.arguments[index] = (*known)->thread.kernel_id;
  }
}

}  // namespace retread
