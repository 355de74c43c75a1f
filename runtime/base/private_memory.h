// Memory for the runtime, from a part of the address space that the kernel does not hand to programs.
#pragma once

#include <cstddef>

#include "runtime/base/lock.h"

namespace retread::private_memory {

// Between the sanitizers' shadow memory and the place where position-independent programs are loaded.
inline constexpr Address region_start = 0x2e00'0000'0000;
inline constexpr std::size_t region_size = 0x2000'0000'0000;

// Sets addresses aside for a mapping that the caller makes with MAP_FIXED.
Address reserve(std::size_t size);

constexpr bool contains(Address address) { return address - region_start < region_size; }

// Zeroed pages that cost nothing until they are touched; null when the kernel refuses.
void* map(std::size_t size);
void unmap(void* pages, std::size_t size);

// What `new` and `delete` use inside the program.
void* allocate(std::size_t size);
void release(void* block);

// Held across a fork, so that the child's free lists are whole.
Lock& allocator_lock();

}  // namespace retread::private_memory
