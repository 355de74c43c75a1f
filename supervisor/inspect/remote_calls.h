// Has a thread that is stopped under ptrace do something that its program has not asked for.
#pragma once

#include <array>
#include <functional>

#include "supervisor/inspect/process.h"

namespace retread {

class BorrowedThread {
 public:
  using Arguments = std::array<std::uint64_t, 6>;

  // `instruction` is the address of a `syscall`, for the function of that name. No signal but a fault reaches
  // the thread meanwhile.
  explicit BorrowedThread(pid_t thread, Address instruction = 0);
  BorrowedThread(const BorrowedThread&) = delete;
  BorrowedThread& operator=(const BorrowedThread&) = delete;
  // Puts its registers and its mask back.
  ~BorrowedThread();

  // Returns what the kernel does. Both throw a UserError if the thread has gone.
  long syscall(long number, const Arguments& arguments = {});
  // Runs a function on the thread's stack, and calls `meanwhile` until it has returned.
  std::uint64_t call(Address function, const Arguments& arguments, const std::function<void()>& meanwhile);
  // Puts the bytes on the thread's stack, for a later call.
  Address push(std::string_view bytes);

 private:
  pid_t thread_;
  Address instruction_;
  ThreadState state_;
  Address stack_;
};

}  // namespace retread
