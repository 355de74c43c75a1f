// A stack for the runtime's work in each thread.
//
// A recording and its replay run different code of the runtime's. On the program's stack that would leave
// different words behind, for a collector to scan or for uninitialised padding to carry into a file. And Go's
// stacks have no room for it. So a hook or a wrapper does the same in every mode up to `aside`, and the rest
// here.
//
// The stack has one user at a time. While it is taken, as by a hook that runs a signal handler, work is done
// in place. If that handler leaves by longjmp, it stays taken: that costs exactness, but overwrites nothing.
#pragma once

#include <type_traits>

#include "runtime/thread.h"

namespace retread {

void open_side_stack(Thread& thread);
// By its `begin`, and from another stack.
void close_side_stack(Address begin);

// What lies at the top of a side stack that is in use: the registers that the caller of `aside` relies on.
struct Departure {
  Address pc, padding, r15, r14, r13, r12, rbp;
};

template <typename Work>
[[gnu::noinline]] auto work_aside(const Work& work, Thread& thread) {
  return work(thread);
}

// Returns `work(thread)`. What `work` captures lies on the program's stack, so it must be the same in a
// replay.
template <typename Work>
[[gnu::always_inline]] inline auto aside(Thread& thread, const Work& work) {
  using Result = decltype(work(thread));
  SideStack& stack = thread.side_stack;
  if (!stack.is_free) return work_aside(work, thread);
  stack.is_free = false;
  const void* first = &work;
  const void* second = &thread;
  // Asking for the frame pointer makes the compiler keep one, and that is how unwinders get back.
  Address result = address_of(__builtin_frame_address(0));
  // The scratch registers are cleared, since the program may push them.
  asm volatile(
      "mov %%rsp, %%rbx\n mov %%rsp, %[from]\n mov %[top], %%rsp\n"
      ".irp name, rbp, r12, r13, r14, r15, r15\n push %%\\name\n .endr\n call %P[function]\n mov %%rbx, "
      "%%rsp\n"
      ".irp name, ecx, edx, esi, edi, r8d, r9d, r10d, r11d\n xor %%\\name, %%\\name\n .endr"
      : "+a"(result), "+D"(first), "+S"(second), [from] "=m"(stack.came_from)
      : [top] "m"(stack.top), [function] "X"(&work_aside<Work>)
      : "rbx", "rcx", "rdx", "r8", "r9", "r10", "r11", "cc", "memory");
  stack.is_free = true;
  if constexpr (std::is_pointer_v<Result>) {
    return pointer_to(result);
  } else {
    return static_cast<Result>(result);
  }
}

// Below this, nothing on the program's stack is in use but the caller's own frame.
[[gnu::always_inline]] inline Address program_stack_pointer() {
  const Address here = address_of(__builtin_frame_address(0));
  const Thread* thread = current_thread;
  return thread != nullptr && thread->side_stack.contains(here) ? thread->side_stack.came_from : here;
}

}  // namespace retread
