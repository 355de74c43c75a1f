// How threads and processes begin, and how threads end.
//
// Threads are met at the clone call, not at pthread_create, so those that libc makes for itself count too and
// no frame of the runtime's stays on their stacks.
#pragma once

#include "runtime/syscalls/syscall.h"

namespace retread {

// The arguments of clone, clone3, fork or vfork.
struct CloneRequest {
  std::uint64_t flags = 0;
  Address stack_top = 0;
  std::size_t stack_size = 0;  // zero if it is not known
  int* parent_tid = nullptr;
  int* child_tid = nullptr;
  int* pidfd = nullptr;
  Address tls = 0;

  [[nodiscard]] bool has(std::uint64_t flag) const { return (flags & flag) != 0; }
};

ThreadId new_thread_id();

CloneRequest decode_clone(const Syscall& call);

// Returns in the parent only. The child goes straight back to the program, by way of
// Lifecycle::thread_started.
long perform_clone(Thread& thread, Syscall& call, const CloneRequest& request);

// Announces `call.child` and lets it run.
void release_child(Thread& parent, const Syscall& call);

// Returns only when a signal must be handled first.
long perform_exit(Thread& thread, const Syscall& call);

}  // namespace retread
