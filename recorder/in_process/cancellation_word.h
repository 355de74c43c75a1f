// Around each system call that may wait, libc sets and clears a bit in the thread's own control block, with a
// load and a compare-and-swap each time. For a server that is a quarter of all events, and none of them
// orders anything until another thread writes to the word, to cancel its owner or to change the user id.
//
// So such a swap is left out of the log, like a load that sees nothing new, and counts as one. It is safe on
// these terms:
//  - The word holds only its owner's bits, as the owner's LoadMemory remembers them. A replay gives the
//    instruction that value, whatever other threads have done by then.
//  - The instruction has been logged before, and changed only those bits.
// Another thread's write is logged, and so is all that the owner does to the word until it is quiet again.
#pragma once

#include "recorder/in_process/checks.h"
#include "runtime/libc_thread.h"

namespace retread::cancellation_word {

// Whether cancellation is switched off, and whether it is asynchronous.
inline constexpr std::uint32_t own_bits = 3;

inline bool is_quiet(std::uint64_t value) { return value <= own_bits; }

inline std::atomic_ref<std::uint32_t> at(Address address) {
  return std::atomic_ref(*pointer_to<std::uint32_t>(address));
}

// Null unless the address is that of the calling thread's word, and is remembered.
inline LoadMemory::Entry* entry_in(LoadMemory& loads, Address address) {
  if (address != libc_thread::cancellation_word()) return nullptr;
  LoadMemory::Entry& entry = loads.entry_for(address);
  return entry.address == address && entry.size == sizeof own_bits ? &entry : nullptr;
}

}  // namespace retread::cancellation_word
