// Has processes that share memory run their own code in turns, where clocks cannot order them.
//
// A fence shows that a program synchronises by plain loads and stores, which a parallel recording does not
// see. From the first one on, and always in serial mode, a process of one thread runs only while it holds the
// baton. It lets go for each system call, so that those still use all cores, and before an event once another
// process has waited too long. All changes of hands thus lie at events, and a replay in their order sees the
// same memory. A holder that is stopped, dead or far from an event loses the baton: it can delay others, but
// never hang them.
#pragma once

#include "recorder/in_process/log_writer.h"
#include "recorder/in_process/recorder_part.h"
#include "runtime/runtime.h"

namespace retread::baton {

void note_fence();

void take_slowly(LogWriter& writer);
void release();
// Whether the process must `pass` before its next event. A spinning one gains nothing by going on.
bool is_due_slowly(bool spins);
void pass(LogWriter& writer);

[[gnu::always_inline]] inline void take(LogWriter& writer) {
  if (runtime.shares_alone) take_slowly(writer);
}
[[gnu::always_inline]] inline void let_go() {
  if (runtime.shares_alone) release();
}
[[gnu::always_inline]] inline bool is_due(bool spins = false) {
  return runtime.shares_alone && is_due_slowly(spins);
}

}  // namespace retread::baton
