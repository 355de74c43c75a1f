// What a ticking process keeps where %gs points. A debugger reads and writes it while the process is stopped.
//
// The process stops at the tick that the debugger asks for. It also makes ticks of its own, *pulses*, at each
// event, thread switch and return to the program. A pulse stops if the runtime has something to tell, or has
// changed watched memory.
#pragma once

#include <algorithm>
#include <array>

#include "events/ids.h"
#include "events/probes/ticks.h"

namespace retread {

// One of the program's threads; see fibers.h.
struct Fiber {
  // What a suspended one has on top of its stack.
  struct Suspended {
    std::uint64_t r15, r14, r13, r12, rbx, rbp;
    Address pc;
  };

  Fiber* next = nullptr;  // in the order of their births
  ThreadId id = ThreadId::none;
  int recorded_id = 0;  // the kernel's; zero until the thread is about to run the program's code
  Address thread_pointer = 0;
  Address stack = 0;
  Address vectors = 0;  // as xsave leaves them
  std::uint64_t events = 0;
  // The pulses with which it last began and ceased to run.
  std::uint64_t came_at = 0;
  std::uint64_t left_at = 0;
};

struct Notice {
  enum class Kind : std::uint8_t {
    none,
    start,
    signal,   // `value` is about to end the process, unless it is a fault's
    goes_to,  // the runtime is about to jump to the program's code at `value`
    handler_returned,
    modules_changed,
    forks,     // process number `value` begins as a copy of this one
    spawns,    // it begins with an execve in the child of a vfork
    executes,  // it takes this one's place
    end,       // `value` is the signal that has ended the process, or zero
    stuck,     // no thread can go on
  };

  Kind kind = Kind::none;
  int new_id = 0;  // of a child, as it was recorded
  std::uint64_t value = 0;
};

struct Ticker {
  // So often the runtime is interrupted, in place of a timer. It is prime, so that no loop keeps step with
  // it.
  static constexpr std::uint64_t alarm_period = 1'048'573;

  TickWords words;
  Address own_stack;  // the top of one that the program never sees
  Address program_stack;
  std::uint64_t due;  // the tick at which `words.left` reaches zero
  std::uint64_t last_pulse;

  // Kept by the runtime.
  Address copy_process;  // see ticks.h
  Fiber* first;
  Fiber* running;
  ThreadId youngest;
  std::uint64_t module_changes;
  Notice notice;
  bool remapped;  // since the debugger has last looked at the watched memory
  volatile char call_selector;

  // Set by the debugger.
  bool traced;
  bool rings;         // the trap that it passes on is an alarm
  bool prints_again;  // what has been printed before
  ThreadId stop_thread;
  std::uint64_t stop_event;
  std::size_t watch_count;

  [[nodiscard]] std::uint64_t now() const { return due - static_cast<std::uint64_t>(words.left); }

  // Or at the next alarm.
  void stop_at(std::uint64_t tick) {
    const std::uint64_t current = now();
    due = std::clamp(tick, current + 1, (current / alarm_period + 1) * alarm_period);
    words.left = static_cast<std::int64_t>(due - current);
  }
};

// It follows the Ticker.
struct WatchedMemory {
  struct Range {
    Address address;
    std::size_t size;
  };

  std::array<Range, 64> ranges;
  std::array<char, 8192> values;  // one after the other
};

static_assert(sizeof(Ticker) + sizeof(WatchedMemory) <= ticking::edge);

}  // namespace retread
