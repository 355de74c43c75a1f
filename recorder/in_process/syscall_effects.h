// Describes a finished system call, so that a replay need not make it.
#pragma once

#include "recorder/in_process/recorder.h"

namespace retread {

// Adds items to the thread's payload. Warns about what cannot be described.
void describe_effects(Thread& thread, const Syscall& call, const SyscallInfo* info, long result,
                      Capacities capacities);

// Likewise for a hash of what it reads. `result` is nothing before the call.
void describe_inputs(Thread& thread, const Syscall& call, const SyscallInfo& info,
                     std::optional<long> result);

// Bytes that lie apart in the events file.
struct Blob {
  std::uint64_t offset;
  std::size_t size;
};

// These add to the payload of the thread's next event. Many bytes make a blob.
std::optional<Blob> add_memory(Thread& thread, Address address, Bytes bytes);
void add_blob(Thread& thread, Address address, Blob blob);
void mark_unsupported(Thread& thread, const Text& what);

}  // namespace retread
