// The routines in entry.S: what cannot be said in C++.
#pragma once

#include "events/probes/probe.h"
#include "runtime/base/kernel.h"

extern "C" {
#pragma GCC visibility push(hidden)

// The ProbeHooks::with_registers hook. It calls retread_handle_registers.
void retread_with_registers();
void retread_handle_registers(retread::Registers* registers, retread::Probe* probe);
// Goes on in place of a `syscall` instruction that has no probe. It takes the next address in rcx.
void retread_missed_call();
extern retread::Probe retread_missed_probe;

// Makes the system call, unless *held is set first. A signal handler that finds its thread between the two
// labels, where the call has not happened or is about to be restarted, moves it to the third.
long retread_interruptible_syscall(long number, const long* arguments, const volatile int* held);
extern const char retread_syscall_pending_begin[];  // NOLINT(*-avoid-c-arrays)
extern const char retread_syscall_pending_end[];    // NOLINT(*-avoid-c-arrays)
extern const char retread_syscall_abandon[];        // NOLINT(*-avoid-c-arrays)

// Makes a clone-like call. The child runs `child(argument)`, which must not return. The child of a vfork
// tramples on this stack, so with a `spare` buffer the stack up to `stack_end` is kept there meanwhile.
// Without one, the child runs below `stack_end` unless that is zero.
long retread_clone(long number, const long* arguments, void (*child)(void*), void* argument, void* spare,
                   retread::Address stack_end);

// Those two functions lie between these labels. No other code hands the program's calls to the kernel.
extern const char retread_program_calls_begin[];  // NOLINT(*-avoid-c-arrays)
extern const char retread_program_calls_end[];    // NOLINT(*-avoid-c-arrays)

// Loads every register, and jumps.
[[noreturn]] void retread_resume(retread::Registers* registers, retread::Address pc);

// Ends the thread without touching its stack, which others may reuse once `exit_word` is clear. It unmaps its
// side stack, unless that is zero.
[[noreturn]] void retread_exit_thread(long status, int* exit_word, retread::kernel::FutexWord* word,
                                      std::uint32_t value, retread::Address side_stack, std::size_t size);

// Calls handler(signal, info, context) on another stack, in a way that unwinders can follow.
void retread_call_handler(int signal, void* info, void* context, retread::Address handler,
                          retread::Address stack);

// The same, but unwinders go on at the registers in `context`. They do not see the runtime's frames in
// between, which differ in a replay.
void retread_call_handler_from_context(int signal, void* info, void* context, retread::Address handler,
                                       retread::Address stack);

void retread_signal_return() asm("__restore_rt");

// Zeroes `size` bytes of dead stack.
void retread_scrub_stack(std::size_t size);

#pragma GCC visibility pop
}
