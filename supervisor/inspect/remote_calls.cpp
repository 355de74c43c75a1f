#include "supervisor/inspect/remote_calls.h"

#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "common/user_error.h"
#include "runtime/signals/actions.h"

namespace retread {
namespace {

constexpr std::size_t red_zone = 128;
constexpr std::uint64_t no_call = UINT64_MAX;

UserError lost_thread() { return UserError("one of its threads has ended"); }

}  // namespace

BorrowedThread::BorrowedThread(pid_t thread, Address instruction)
    : thread_(thread),
      instruction_(instruction),
      state_(ThreadState::of(thread)),
      stack_(state_.registers.rsp - red_zone) {
  set_signal_mask(thread, asynchronous_signals);
}

BorrowedThread::~BorrowedThread() {
  // The kernel restarts an interrupted call only on its way out of the kind of stop that the thread was found
  // in.
  ptrace(PTRACE_INTERRUPT, thread_, nullptr, nullptr);
  if (ptrace(PTRACE_CONT, thread_, nullptr, nullptr) == 0) await_stop(thread_);
  state_.give_to(thread_);
}

long BorrowedThread::syscall(long number, const Arguments& arguments) {
  CpuRegisters registers = state_.registers;
  std::tie(registers.rdi, registers.rsi, registers.rdx, registers.r10, registers.r8, registers.r9) =
      std::tuple_cat(arguments);
  registers.rax = number;
  registers.orig_rax = no_call;
  registers.rip = instruction_;
  set_registers(thread_, registers);
  const std::optional<CpuRegisters> after =
      next_syscall_stop(thread_) ? next_syscall_stop(thread_) : std::nullopt;
  if (!after) throw lost_thread();
  return static_cast<long>(after->rax);
}

Address BorrowedThread::push(std::string_view bytes) {
  constexpr std::size_t alignment = 16;
  if (bytes.empty()) return 0;
  stack_ = (stack_ - bytes.size()) / alignment * alignment;
  if (ProcessMemory(thread_).write(stack_, bytes) != bytes.size())
    throw UserError("a thread's stack is full");
  return stack_;
}

std::uint64_t BorrowedThread::call(Address function, const Arguments& arguments,
                                   const std::function<void()>& meanwhile) {
  CpuRegisters registers = state_.registers;
  std::tie(registers.rdi, registers.rsi, registers.rdx, registers.rcx, registers.r8, registers.r9) =
      std::tuple_cat(arguments);
  // It returns to address zero.
  const std::array<Address, 2> frame{};
  registers.rsp = push({reinterpret_cast<const char*>(frame.data()), sizeof frame}) + sizeof(Address);
  constexpr std::uint64_t direction_flag = 0x400;
  registers.eflags &= ~direction_flag;
  registers.rax = 0;
  registers.orig_rax = no_call;
  registers.rip = function;
  set_registers(thread_, registers);
  // The function may sleep, after which the kernel no longer knows how much is left of the thread's own
  // sleep.
  constexpr std::uint64_t resumes_sleep = -516;
  constexpr std::uint64_t starts_again = -514;
  CpuRegisters& own = state_.registers;
  if (is_interrupted(own) && own.rax == resumes_sleep && own.orig_rax != SYS_restart_syscall)
    own.rax = starts_again;
  for (long signal = 0; ptrace(PTRACE_CONT, thread_, nullptr, signal) == 0;) {
    const std::optional<int> status = await_stop(thread_, meanwhile);
    if (!status) break;
    signal = *status >> 16 == 0 ? WSTOPSIG(*status) : 0;
    if (const CpuRegisters now = registers_of(thread_).value_or(CpuRegisters{});
        signal == SIGSEGV && now.rip == 0)
      return now.rax;
  }
  throw lost_thread();
}

}  // namespace retread
