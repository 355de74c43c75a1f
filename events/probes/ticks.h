// The contract between rewritten code and the runtime in a replay that is to be debugged.
//
// A *tick* is counted before every call, loop head and other jump that may lead back, in libc too. So between
// two ticks no instruction runs twice in one frame, and a debugger can name any moment of the run. A *check*
// comes before an instruction that touches memory, and faults if that may be watched.
//
// Both work on memory that %gs points to. Neither touches the stack, or leaves anything in a register that
// depends on what the debugger waits for: the program is the same each time that it passes a moment.
#pragma once

#include <cstddef>
#include <cstdint>

#include "events/base/address.h"

namespace retread {

// Which accesses are checked, in code that has ticks.
enum class Ticking : std::uint8_t { none, checks_writes, checks_all };

// The start of that memory.
struct TickWords {
  // Counts down. At zero the stub jumps to the second byte of a two-byte instruction, which is trap_opcode.
  std::int64_t left;
  std::uint64_t spare;  // holds rcx during a tick, and r11 during a check
  void (*pulse)();      // is called after a repeated store, and keeps all registers and flags
  // A filter entry for accesses whose extent a stub cannot tell.
  std::uint8_t any_write;
  std::uint8_t any_read;
};

namespace ticking {

// The filter has two bytes, for writes and for reads, for each value of an address's low 32 bits: `farthest`
// less the distance to the next watched byte, or zero. A check adds its access's size and loads from that far
// beyond `edge`, which reaches the inaccessible page at `guard` exactly if the access covers that byte.
inline constexpr std::int32_t guard = 4 * page_size;
inline constexpr std::int32_t filter = guard + page_size;
inline constexpr std::size_t filter_size = std::size_t{2} << 32U;
inline constexpr std::uint8_t farthest = UINT8_MAX;
inline constexpr std::int32_t edge = guard - farthest - 1;

// From the load that faults to the end of its check, which only restores r11.
inline constexpr std::size_t rest_of_check = 18;

// A tick that must keep the flags counts in rcx. This is the byte before its trap, and restoring rcx takes so
// many after it.
inline constexpr std::uint8_t counts_in_rcx = 0xb1;
inline constexpr std::size_t restoring_rcx = 9;

}  // namespace ticking
}  // namespace retread
