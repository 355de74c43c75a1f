// Moments of a debugged replay, and what a debugger can wait for.
#pragma once

#include <optional>
#include <set>

#include "runtime/ticking/ticker.h"

namespace retread {

// A tick, or the moment after it at which an instruction is about to run. See events/probes/ticks.h.
struct Position {
  std::uint64_t ticks = 0;
  Address pc = 0;  // in the original code
  Address sp = 0;  // zero for the tick itself
  // Of the registers, in code that has no ticks and may yet have loops.
  std::uint64_t hash = 0;

  [[nodiscard]] bool is_tick() const { return sp == 0; }
  bool operator==(const Position&) const = default;
};

inline constexpr std::uint64_t no_tick = UINT64_MAX;

using Places = std::set<Address>;  // of instructions, in the original code

struct Watchpoint {
  Address address;
  std::size_t size;
  bool reads;
  bool writes;

  [[nodiscard]] bool overlaps(Address start, std::size_t length) const {
    return start < address + size && address < start + length;
  }
  auto operator<=>(const Watchpoint&) const = default;
};

using Watchpoints = std::set<Watchpoint>;

struct Traps {
  Places breakpoints;
  Watchpoints watchpoints;

  bool operator==(const Traps&) const = default;
};

// Why a replay has stopped for its user.
struct Halt {
  enum class Kind {
    step,
    arrival,
    breakpoint,
    watchpoint,
    signal,
    new_process,
    first_moment,
    exited,
    killed
  };

  Kind kind;
  ThreadId thread = ThreadId::none;
  int number = 0;  // a signal, or an exit status
  Watchpoint watchpoint{};
  Notice notice{};  // of the new process
};

}  // namespace retread
