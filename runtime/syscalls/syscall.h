// One system call of the program, on its way through the runtime.
#pragma once

#include <fcntl.h>
#include <sys/syscall.h>

#include <array>
#include <optional>

#include "events/probes/probe.h"
#include "runtime/thread.h"

namespace retread {

// The result of a call that did not happen, or must be made again, because a signal has to be handled first.
inline constexpr long restart_syscall = -512;

struct Syscall {
  long number = 0;
  std::array<long, 6> arguments{};
  // Null for a call that the runtime makes on the program's behalf; no signal is handled around those.
  Registers* registers = nullptr;
  // The number under which the process that a fork or an execve begins is recorded.
  std::uint32_t new_process = 0;
  int new_id = 0;  // in a replay, what that fork has returned
  // The thread that a clone has made. It waits to be released.
  Thread* child = nullptr;

  template <typename T = void>
  [[nodiscard]] T* pointer(std::size_t index) const {
    return pointer_to<T>(static_cast<Address>(arguments[index]));
  }
  [[nodiscard]] int integer(std::size_t index) const { return static_cast<int>(arguments[index]); }
  [[nodiscard]] std::size_t size(std::size_t index) const {
    return static_cast<std::size_t>(arguments[index]);
  }
  // Whether the result is another descriptor for what the first argument names.
  [[nodiscard]] bool duplicates_descriptor() const {
    return number == SYS_dup || number == SYS_dup2 || number == SYS_dup3 ||
           (number == SYS_fcntl && (integer(1) == F_DUPFD || integer(1) == F_DUPFD_CLOEXEC));
  }
  // Whether nothing but a signal ends the call.
  [[nodiscard]] bool waits_for_signal() const {
    return number == SYS_pause || number == SYS_rt_sigsuspend ||
           (number == SYS_rt_sigtimedwait && pointer(2) == nullptr);
  }
};

// Where every probed `syscall` instruction arrives.
void dispatch_syscall(Registers& registers);

// Makes the call for real, keeping the runtime's own signals, threads and modules in step with it.
long perform(Thread& thread, Syscall& call);

// Hands the call to the kernel as it is, unless a signal is held.
long enter_kernel(Thread& thread, const Syscall& call);

// Why the call may keep its thread waiting, if it may.
std::optional<WaitKind> wait_kind_of(const Syscall& call);

}  // namespace retread
