// The heap that recordings of version 3 and earlier were made with. It serves only their replays, which need
// the same addresses and the same events, so what it does must never change. heap.h describes the functions.
#pragma once

#include "runtime/heap.h"

namespace retread::heap::version_3 {

void* allocate(Thread* thread, std::size_t size, std::size_t alignment = natural_alignment);
void* allocate_zeroed(Thread* thread, std::size_t size);
void* reallocate(Thread* thread, void* block, std::size_t size);
bool release(Thread* thread, void* block);
bool owns(const void* block);
std::size_t usable_size(const void* block);
void retire_thread(Thread& thread);

}  // namespace retread::heap::version_3
