#include "runtime/syscalls/missed_calls.h"

#include <linux/audit.h>

#include "runtime/entry.h"
#include "runtime/runtime.h"

constinit retread::Probe retread_missed_probe{0, retread::ProbeKind::syscall, 0, 0, 0, 0, 0, 0};

namespace retread {
namespace {

constexpr int raised_by_dispatch = 2;  // SYS_USER_DISPATCH
constexpr Address instruction_length = 2;

Text describe_missed_call(const siginfo_t& info, Address pc) {
  Text text;
  text << "the program made 32-bit system call " << info.si_syscall;
  if (const auto place = place_in_cache(pc)) pc = place->original;
  if (const Module* module = module_at(pc)) {
    text << " at " << module->path.view() << "+0x" << Hex{pc - module->base};
  } else {
    text << " at 0x" << Hex{pc} << ", in code that was made at run time";
  }
  return text;
}

}  // namespace

void stop_missed_calls(volatile char& selector) {
  // rr refuses Syscall User Dispatch.
  if (runtime.session->origin.under_rr) return;
  selector = SYSCALL_DISPATCH_FILTER_BLOCK;
  const auto [begin, end] = runtime_code();
  kernel::call(SYS_prctl, PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON, begin, end - begin, &selector);
}

bool take_missed_call(const siginfo_t& info, const SignalContext& interrupted) {
  if (info.si_signo != SIGSYS || info.si_code != raised_by_dispatch) return false;
  greg_t& pc = interrupted.context->uc_mcontext.gregs[REG_RIP];
  if (info.si_arch == AUDIT_ARCH_X86_64) {
    interrupted.context->uc_mcontext.gregs[REG_RCX] = pc;
    // The return from a handler has no probe on purpose, and is no event.
    pc = kernel::to_word(info.si_syscall == SYS_rt_sigreturn ? retread_signal_return : retread_missed_call);
    return true;
  }
  pc -= instruction_length;
  kernel::call(SYS_prctl, PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_OFF, 0, 0, 0);
  if (Thread* thread = current_thread) runtime.lifecycle->give_up(*thread, describe_missed_call(info, pc));
  return true;
}

}  // namespace retread
