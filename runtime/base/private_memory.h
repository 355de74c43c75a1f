// Memory for the runtime, from a part of the address space that the kernel does not hand to programs.
#pragma once

#include <cstddef>

#include "runtime/base/lock.h"

namespace retread::private_memory {

// Sets addresses aside for a mapping that the caller makes with MAP_FIXED.
Address reserve(std::size_t size);

bool contains(Address address);

// Zeroed pages that cost nothing until they are touched; null when the kernel refuses.
void* map(std::size_t size);
void unmap(void* pages, std::size_t size);

// What `new` and `delete` use inside the program.
void* allocate(std::size_t size);
void release(void* block);

// Held across a fork, so that the child's free lists are whole.
Lock& allocator_lock();

}  // namespace retread::private_memory
