// Which writes go to the stdout and stderr that the program was started with, and in what order.
//
// Those are the only effects that a replay repeats. Descriptors are followed through dup and close, so a
// redirection by a shell is no output. Writers take turns, because nothing else tells which of two the kernel
// served first.
#pragma once

#include "recorder/in_process/recorder_part.h"
#include "runtime/syscalls/table.h"

namespace retread::output_streams {

// Forgets the descriptors that an execve has closed.
void start();

// 0 for stdout, 1 for stderr.
std::optional<std::size_t> stream_of(const Thread& thread, int descriptor);

// Whether the call would have the kernel move data to a stream without it passing through memory.
bool is_bypassed_by(const Thread& thread, const Syscall& call);

void before_syscall(Thread& thread, const Syscall& call);
void after_syscall(Thread& thread, const Syscall& call, long result);

// Two streams that are one file share their order.
OutputStream& order_of(std::size_t stream);

bool try_lock(Thread& thread, std::size_t stream);
// False when a signal must be handled first.
bool lock(Thread& thread, std::size_t stream);
void unlock(std::size_t stream);

// The process is about to end: gives writes under way a moment to be logged, and allows no more.
void close_for_exit();

}  // namespace retread::output_streams
