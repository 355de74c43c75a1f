#include "constraints/rollback/in_process/process_settings.h"

#include <fcntl.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/sem.h>

#include <algorithm>

#include "runtime/libc_thread.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/numbers.h"

namespace retread {
namespace {

constexpr auto repeated_calls = std::to_array<long>({SYS_setuid,
                                                     SYS_setgid,
                                                     SYS_setreuid,
                                                     SYS_setregid,
                                                     SYS_setresuid,
                                                     SYS_setresgid,
                                                     SYS_setfsuid,
                                                     SYS_setfsgid,
                                                     SYS_setgroups,
                                                     SYS_umask,
                                                     SYS_setrlimit,
                                                     SYS_prctl,
                                                     SYS_set_robust_list,
                                                     SYS_sigaltstack,
                                                     SYS_mlockall,
                                                     SYS_sched_setaffinity,
                                                     SYS_sched_setscheduler,
                                                     SYS_sched_setparam,
                                                     SYS_sched_setattr,
                                                     SYS_setpriority,
                                                     SYS_prlimit64});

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

int known_id_of(const Thread& thread) { return *libc_thread::id_word(thread.handle); }

}  // namespace

void follow_thread_settings(Seat& seat, const Syscall& call) {
  if (call.number == SYS_sigaltstack && call.pointer(0) != nullptr)
    seat.alternate_stack = *call.pointer<stack_t>(0);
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

bool binds_process(const Syscall& call) {
  switch (call.number) {
    case SYS_timer_create:
    case SYS_signalfd:
    case SYS_signalfd4:
    case SYS_chroot:
    case SYS_unshare:
    case SYS_setns:
    case SYS_setsid:
    case SYS_capset:
    case SYS_mseal:
    case SYS_pivot_root:
    case SYS_lsm_set_self_attr:
      return true;
    case SYS_semop:
    case SYS_semtimedop:
      // The kernel undoes these when the failed process ends.
      return std::ranges::any_of(std::span(call.pointer<sembuf>(1), static_cast<unsigned>(call.integer(2))),
                                 [](const sembuf& operation) { return (operation.sem_flg & SEM_UNDO) != 0; });
    case SYS_fcntl:
      return call.integer(1) == F_SETLK || call.integer(1) == F_SETLKW;
    case SYS_mmap:
      return (call.integer(3) & (MAP_SHARED | MAP_ANONYMOUS)) == MAP_SHARED &&
             (call.integer(2) & PROT_WRITE) != 0;
    default:
      return enters_sandbox(call);
  }
}

void ProcessSettingsReplay::read_timers() {
  for (std::size_t which = 0; which < timers_.size(); ++which)
    kernel::call(SYS_getitimer, which, &timers_[which]);
}

bool ProcessSettingsReplay::redo(Thread& thread, Syscall& call) {
  if (call.number == SYS_rt_sigaction && call.pointer(1) != nullptr) {
    actions_[call.size(0) % actions_.size()] = *call.pointer<SignalAction>(1);
    changed_actions_ |= mask_of(call.integer(0));
  } else if (call.number == SYS_alarm) {
    timers_[ITIMER_REAL] = {{}, {static_cast<unsigned>(call.integer(0)), 0}};
  } else if (call.number == SYS_setitimer && call.pointer(1) != nullptr) {
    timers_[call.size(0) % timers_.size()] = *call.pointer<itimerval>(1);
  } else if (std::ranges::count(repeated_calls, call.number) != 0) {
    Syscall again = call;
    translate_arguments(again);
    // What such a call reports has come from the log.
    if (call.number == SYS_sigaltstack) again.arguments[1] = 0;
    if (call.number == SYS_prlimit64) again.arguments[3] = 0;
    if (call.number == SYS_prctl && call.integer(0) == PR_GET_NAME) return true;
    return !kernel::failed(perform(thread, again));
  }
  return true;
}

void ProcessSettingsReplay::note_signal(int signal) {
  const std::size_t which = signal == SIGALRM     ? ITIMER_REAL
                            : signal == SIGVTALRM ? ITIMER_VIRTUAL
                                                  : ITIMER_PROF;
  if (signal == SIGALRM || signal == SIGVTALRM || signal == SIGPROF)
    timers_[which].it_value = timers_[which].it_interval;
}

void ProcessSettingsReplay::install(Thread& thread) {
  for (int signal = 1; signal < static_cast<int>(actions_.size()); ++signal) {
    if ((changed_actions_ & mask_of(signal)) != 0)
      set_action(thread, signal, actions_[static_cast<std::size_t>(signal)]);
  }
  changed_actions_ = 0;
  for (std::size_t which = 0; which < timers_.size(); ++which)
    kernel::call(SYS_setitimer, which, &timers_[which], nullptr);
}

bool ProcessSettingsReplay::takes_ids(const Syscall& call) { return id_arguments(call.number) != 0; }

void ProcessSettingsReplay::translate_arguments(Syscall& call) const {
  const std::lock_guard guard(seats_.lock);
  for (const std::size_t index : {0U, 1U}) {
    if ((id_arguments(call.number) >> index & 1U) == 0 || call.integer(index) <= 0) continue;
    const auto known = std::ranges::find(seats_.all, call.integer(index),
                                         [](const Seat* seat) { return known_id_of(seat->thread); });
    if (known != seats_.all.end()) call.arguments[index] = (*known)->thread.kernel_id;
  }
}

long ProcessSettingsReplay::translate_result(const Thread& thread, const Syscall& call, long result) const {
  // libc's handlers compare the process's id with the real one that a signal carries.
  if ((call.number != SYS_getpid && call.number != SYS_gettid) || thread.wrapper_depth != 0) return result;
  if (call.number == SYS_gettid) return known_id_of(thread);
  const std::lock_guard guard(seats_.lock);
  return seats_.all.front()->thread.id == ThreadId::main ? known_id_of(seats_.all.front()->thread) : result;
}

}  // namespace retread
