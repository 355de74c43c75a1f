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

#include "runtime/entry.h"
#include "runtime/thread.h"

namespace retread {

void open_side_stack(Thread& thread);
// By its `begin`, and from another stack.
void close_side_stack(Address begin);

// Returns `work(thread)`. What `work` captures lies on the program's stack, so it must be the same in a
// replay.
template <typename Work>
[[gnu::always_inline]] inline auto aside(Thread& thread, const Work& work) {
  using Result = decltype(work(thread));
  if (thread.side_stack.free_top == 0) return work(thread);
  Result (*const call)(const Work&, Thread&) = [](const Work& same, Thread& own) { return same(own); };
  return static_cast<Result>(retread_call_aside(&work, &thread, address_of(call), &thread.side_stack));
}

// Below this, nothing on the program's stack is in use but the caller's own frame.
[[gnu::always_inline]] inline Address program_stack_pointer() {
  const Address here = address_of(__builtin_frame_address(0));
  const Thread* thread = current_thread;
  return thread != nullptr && thread->side_stack.contains(here) ? thread->side_stack.came_from : here;
}

}  // namespace retread
