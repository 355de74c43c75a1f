// The runtime's part in counting ticks. In a process that counts none, these do nothing.
//
// A debugger passes each moment many times, waiting for other things. None of that may show in the program,
// not even in a dead register or below the stack pointer. So whatever depends on it is done `aside`.
#pragma once

#include "runtime/signals/delivery.h"
#include "runtime/ticking/ticker.h"

extern "C" {
#pragma GCC visibility push(hidden)
// Calls the function on Ticker::own_stack, and keeps all registers.
void retread_aside(void (*function)(void*), void* argument);
void retread_pulse();
#pragma GCC visibility pop
}

namespace retread::ticks {

inline constinit Ticker* ticker = nullptr;

inline bool active() { return ticker != nullptr; }

// Before any code with ticks is installed.
void start();

inline void pulse() {
  if (active()) retread_pulse();
}

// Calls the function at once if no ticks are counted. It must not pulse.
template <typename Function>
void aside(Function function) {
  if (!active()) return function();
  retread_aside([](void* argument) { (*static_cast<Function*>(argument))(); }, &function);
}

void notify(Notice notice);

// Returns true in a copy of this process that no debugger holds, and false in this one. The debugger has the
// copy made only the first time that it comes here.
bool split(Notice notice);

// Whether the trap is an alarm. If so, the context goes on after the tick, in the program's own state.
bool take_alarm(const SignalContext& interrupted);

}  // namespace retread::ticks
