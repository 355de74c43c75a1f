// The rules for code that runs inside the user's program.
//
// Such code is entered from the middle of any function, libc's included, before any constructor has run. So:
//  - It does not call libc, whose code is patched to call it. System calls go through kernel.h. The wrappers
//    alone call the functions that they stand for, through `real::`.
//  - It uses no vector or floating-point register: probes do not save them.
//  - It has no static constructors or destructors, no function-local statics and no exceptions. Globals are
//    `constinit`.
//  - Its memory comes from private_memory.h, far from the program's own, so that the program sees the same
//    addresses whatever retread does. `new` and header-only containers such as std::vector end up there.
//  - Its frames are small, because they sit on the program's stacks.
#pragma once

#include <cstddef>
#include <cstdint>

namespace retread {

using Address = std::uintptr_t;

inline constexpr std::size_t page_size = 4096;

constexpr std::size_t round_up(std::size_t value, std::size_t unit) {
  return (value + unit - 1) / unit * unit;
}

template <typename T = void>
T* pointer_to(Address address) {
  return reinterpret_cast<T*>(address);  // NOLINT(performance-no-int-to-ptr)
}

template <typename T>
Address address_of(T* pointer) {
  return reinterpret_cast<Address>(pointer);
}

}  // namespace retread
