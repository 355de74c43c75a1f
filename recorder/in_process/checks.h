// What a recording and its replay both compute, so that the replay can tell when it has gone another way.
#pragma once

#include <array>
#include <span>

#include "runtime/syscalls/table.h"

namespace retread {

std::int64_t hash_of_arguments(const SyscallInfo* info, const Syscall& call);
std::uint64_t digest_of(std::span<const Span> memory);

// Four bytes in the log.
inline std::uint64_t short_digest_of(std::span<const Span> memory) { return digest_of(memory) >> 36U; }

// Whether libc makes this call only to wait or to wake. Inside a wrapped function such a call is not logged.
bool is_part_of_waiting(const Syscall& call);

// What a thread last saw at the few addresses that it has lately loaded from. A load that finds the same
// again is not logged, and a replay answers it from its own copy of this table.
class LoadMemory {
 public:
  // For a load that a replay knows only from the log, which has no sizes.
  static constexpr std::size_t any_size = 0;

  struct Entry {
    Address address = 0;
    std::size_t size = 0;
    std::uint64_t value = 0;
    std::uint64_t version = 0;  // in a recording, the time of the last atomic instruction near the address

    bool operator==(const Entry&) const = default;
  };

  Entry& entry_for(Address address) {
    return entries_[(address * 0x9e37'79b9'7f4a'7c15) >> (64 - index_bits)];
  }

  [[nodiscard]] std::uint32_t bit_of(const Entry& entry) const { return 1U << (&entry - entries_.data()); }

 private:
  static constexpr unsigned index_bits = 5;
  std::array<Entry, 1U << index_bits> entries_;
};

// Probes make a spin loop many times slower, and with it any limit that the program has put on its rounds. So
// a thread whose loads keep finding nothing new lets others have the processor.
inline void yield_if_spinning(std::uint64_t skipped_loads) {
  constexpr std::uint64_t between_yields = 512;
  if (skipped_loads % between_yields == 0) kernel::call(SYS_sched_yield);
}

// Where the kernel and the loader have put things when a program begins.
struct StartLayout {
  Address thread_control_block;
  Address program_break;
  Span random_bytes;  // AT_RANDOM
};

StartLayout start_layout();

}  // namespace retread
