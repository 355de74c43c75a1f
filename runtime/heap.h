// The program's heap in a parallel recording and its replay.
//
// libc's allocator picks arenas and thresholds by unordered reads, so its addresses depend on timing. Here a
// thread allocates from and frees into lists of its own, which depend on nothing but its own history. It goes
// to the shared arena (heap/arena.h) in batches, under one lock, and each such visit is an event.
//
// Which addresses it hands out, and when it visits, are part of the recording's format.
#pragma once

#include <cstddef>

#include "runtime/base/lock.h"
#include "runtime/thread.h"

namespace retread::heap {

inline constexpr std::size_t natural_alignment = 16;

// Null when there is no memory. `alignment` is a power of two.
void* allocate(Thread* thread, std::size_t size, std::size_t alignment = natural_alignment);
void* allocate_zeroed(Thread* thread, std::size_t size);
void* reallocate(Thread* thread, void* block, std::size_t size);
// False if the block is already free.
bool release(Thread* thread, void* block);

// The usual cases of `allocate` and `release`, which make no call and leave nothing of the runtime's on the
// stack or in a register. They may decline, and have then done nothing.
void* allocate_at_once(Thread& thread, std::size_t size);
bool release_at_once(Thread& thread, void* block);

// Whether the block came from here, rather than from libc by some other way.
bool owns(const void* block);
std::size_t usable_size(const void* block);

// Hands an exiting thread's lists back.
void retire_thread(Thread& thread);

// A fork must not happen in the middle of a visit to the arena.
Lock& shared_lock();

}  // namespace retread::heap
