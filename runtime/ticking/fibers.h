// In a process that counts ticks, the program's threads take turns on one thread of the kernel's.
//
// Nothing then depends on the kernel's scheduler, a switch costs no system call, and `fork` copies the whole
// process. Only a replay can do this, because none of its calls waits for real.
#pragma once

#include "runtime/thread.h"

namespace retread::fibers {

using Entry = void (*)(void*);

// The calling thread becomes the first.
void start(Thread& main);

// The thread will call `entry` once those that are ready have run.
void create(Thread& thread, Address stack_top, Entry entry, void* argument);

// The running thread is about to run the program's code for the first time.
void reveal();

void make_ready(const Thread& thread);
// Runs the thread that has been ready longest. Returns once the caller has been made ready and had its turn.
void yield();
[[noreturn]] void exit(Address side_stack);

// In the child of a fork.
void forget_others();

// A vfork. The running thread calls `entry`, on that stack or else its own, until it calls `end_loan`. Its
// frames up to `stack_end` are kept meanwhile.
void lend(Address stack_top, Address stack_end, Entry entry, void* argument);
[[noreturn]] void end_loan();

// Changing the stack for faults takes a system call, so all threads share one until the first fault.
bool share_spare_stack();
void note_fault(Thread& thread);

}  // namespace retread::fibers
