#include "constraints/rollback/process_settings.h"

#include <sys/prctl.h>

#include <algorithm>

#include "recorder/output_streams.h"
#include "runtime/libc_thread.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

constexpr auto repeated_calls = std::to_array<long>(
    {SYS_setuid,      SYS_setgid,   SYS_setreuid,          SYS_setregid,           SYS_setresuid,
     SYS_setresgid,   SYS_setfsuid, SYS_setfsgid,          SYS_setgroups,          SYS_umask,
     SYS_setrlimit,   SYS_prctl,    SYS_set_robust_list,   SYS_sigaltstack,        SYS_alarm,
     SYS_setitimer,   SYS_mlockall, SYS_sched_setaffinity, SYS_sched_setscheduler, SYS_sched_setparam,
     SYS_setpriority, SYS_prlimit64});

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

void ProcessSettingsReplay::start(Thread& main) {
  threads_.resize(runtime.session->view<std::uint64_t>(runtime.session->rollback.kept_events).size() + 1);
  threads_[number_of(main.id)].mask = set_real_mask(asynchronous_signals);
}

void ProcessSettingsReplay::inherit(const Thread& parent, const Thread& child) {
  if (number_of(child.id) < threads_.size())
    threads_[number_of(child.id)].mask = threads_[number_of(parent.id)].mask;
}

bool ProcessSettingsReplay::redo(Thread& thread, Syscall& call, long result) {
  output_streams::before_syscall(thread, call);
  output_streams::after_syscall(thread, call, result);
  if (kernel::failed(result)) return true;
  if (call.number == SYS_rt_sigaction && call.pointer(1) != nullptr) {
    actions_[call.size(0) % actions_.size()] = *call.pointer<SignalAction>(1);
    changed_actions_ |= mask_of(call.integer(0));
  } else if (call.number == SYS_rt_sigprocmask && call.pointer(1) != nullptr) {
    SignalMask& mask = threads_[number_of(thread.id)].mask;
    const SignalMask given = *call.pointer<SignalMask>(1);
    mask = call.integer(0) == SIG_BLOCK     ? mask | given
           : call.integer(0) == SIG_UNBLOCK ? mask & ~given
                                            : given;
  } else if (std::ranges::count(repeated_calls, call.number) != 0) {
    Syscall again = call;
    translate_arguments(again);
    // What such a call reports has come from the log.
    if (call.number == SYS_sigaltstack) again.arguments[1] = 0;
    if (call.number == SYS_setitimer) again.arguments[2] = 0;
    if (call.number == SYS_prlimit64) again.arguments[3] = 0;
    if (call.number == SYS_prctl && call.integer(0) == PR_GET_NAME) return true;
    return !kernel::failed(perform(thread, again));
  }
  return true;
}

void ProcessSettingsReplay::install_actions(Thread& thread) const {
  for (int signal = 1; signal < static_cast<int>(actions_.size()); ++signal) {
    if ((changed_actions_ & mask_of(signal)) != 0)
      set_action(thread, signal, actions_[static_cast<std::size_t>(signal)]);
  }
}

void ProcessSettingsReplay::install_mask(const Thread& thread) const {
  if (number_of(thread.id) < threads_.size())
    set_real_mask(threads_[number_of(thread.id)].mask & ~mask_of(trap_signal));
}

void ProcessSettingsReplay::note_thread(const Thread& thread) {
  if (number_of(thread.id) >= threads_.size()) return;
  threads_[number_of(thread.id)].old_id = *libc_thread::id_word(thread.handle);
  threads_[number_of(thread.id)].real_id = thread.kernel_id;
}

void ProcessSettingsReplay::translate_arguments(Syscall& call) const {
  for (const std::size_t index : {0U, 1U}) {
    if ((id_arguments(call.number) >> index & 1U) == 0 || call.integer(index) <= 0) continue;
    const auto known = std::ranges::find(threads_, call.integer(index), &KnownThread::old_id);
    if (known != threads_.end()) call.arguments[index] = known->real_id;
  }
}

long ProcessSettingsReplay::translate_result(const Thread& thread, const Syscall& call, long result) const {
  // libc's handlers compare the process's id with the real one that a signal carries.
  if ((call.number != SYS_getpid && call.number != SYS_gettid) || thread.wrapper_depth != 0) return result;
  const auto known = std::ranges::find(threads_, result, &KnownThread::real_id);
  return known == threads_.end() ? result : known->old_id;
}

}  // namespace retread
