// A process that is rolled back stays the same process, so most of what the kernel keeps for it needs no
// care. This is the rest: what a dropped call may have changed, and what belongs to a thread that is brought
// back.
#pragma once

#include "constraints/rollback/in_process/seat.h"

namespace retread {

// After any call that has succeeded, live or replayed.
void follow_thread_settings(Seat& seat, const Syscall& call);
// A replay makes none of the calls on signals, so these keep the runtime's table of actions instead.
void follow_replayed_action(Thread& thread, const Syscall& call);
void follow_replayed_signal(Thread& thread, int signal);

// After such a call, those of a checkpoint or a rollback may be forbidden.
bool enters_sandbox(const Syscall& call);
// Whether it gives a thread something that another thread of the process may lack.
bool sets_thread_apart(const Syscall& call);

// Gives the calling thread of the kernel's what the seat says, but for its mask.
void settle_in(Seat& seat);

// A thread that is brought back has a new id, and the program goes on with the one that it knows.
int known_id_of(const Thread& thread);
bool takes_ids(const Syscall& call);
void translate_ids(Seats& seats, Syscall& call);

}  // namespace retread
