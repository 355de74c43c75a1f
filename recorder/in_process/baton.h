// Has threads run their own code in turns, where clocks cannot order them.
//
// A parallel recording sees neither what is synchronised by plain loads and stores, nor the atomics of code
// made at run time. So there are two batons. Processes of one thread that share memory pass one round from
// their first fence on, and always in serial mode. The threads of a process pass the other, if it compiles
// code, runs Go, is an interpreter that polls for interrupts, or queues stack frames.
//
// A thread lets go for each system call, so that those still use all cores, and before an event once another
// has waited too long. All changes of hands thus lie at events, and a replay that runs each segment straight
// after its event sees the same memory. A holder that is stopped, dead or far from an event loses the baton:
// it can delay others, but never hang them. No thread waits for one while it holds a lock of the runtime's.
#pragma once

#include "recorder/in_process/recorder.h"
#include "recorder/in_process/recorder_part.h"
#include "runtime/runtime.h"

namespace retread::baton {

inline constinit Baton of_threads{};

// For a process that begins.
void start();
void note_fence();
// For a call on memory that has succeeded.
void note_mapping(Journal& journal, const Syscall& call);
void note_new_thread(Journal& parent);
// The thread has put a frame of its stack into a lock-free queue, whose links others follow by plain loads.
// The threads take turns until that has not happened for a second.
void note_queued_frame(Journal& journal);

void take_slowly(Journal& journal);
void release(Journal& journal);
// Whether the thread must `pass` before its next event. A spinning one gains nothing by going on.
bool is_due_slowly(const Journal& journal, bool spins);
void pass(Journal& journal);

[[gnu::always_inline]] inline bool may_be_needed() {
  return runtime.shares_alone || of_threads.is_in_use.load(std::memory_order_relaxed);
}
[[gnu::always_inline]] inline void take(Journal& journal) {
  if (may_be_needed()) take_slowly(journal);
}
[[gnu::always_inline]] inline void let_go(Journal& journal) {
  if (journal.baton != nullptr) release(journal);
}
[[gnu::always_inline]] inline bool is_due(const Journal& journal, bool spins = false) {
  return may_be_needed() && is_due_slowly(journal, spins);
}

}  // namespace retread::baton
