// The little that the runtime has to know about glibc's thread control block.
#pragma once

#include <atomic>

#include "runtime/thread.h"

namespace retread::libc_thread {

// Asks libc, which publishes its layout for debuggers. Call it before libc is probed.
void find_layout();

// The calling thread's pthread_t, which is also its thread pointer.
inline Address self() { return address_of(__builtin_thread_pointer()); }

// The same, but zero in a bare thread.
inline Address own_block() {
  return CurrentThread::may_be_bare && CurrentThread::bare_anchor() != nullptr ? 0 : self();
}

// Whether the address is in the calling thread's own control block.
bool is_own(Address address);

// Where libc keeps a thread's kernel id. It is zero once the thread has exited.
inline constinit std::size_t id_offset = 0;
inline int* id_word(Address thread) { return pointer_to<int>(thread + id_offset); }

// The calling thread's word of flags about cancellation.
inline constinit std::size_t cancellation_offset = 0;
inline Address cancellation_word() { return own_block() + cancellation_offset; }

// Where the memory begins that holds a new thread's stack; `top` itself if that is not known.
Address stack_bottom(Address thread, Address top);

// pthread_detach looks at a thread once more after it has let it go. If the thread ends between those two
// instructions, its control block may be gone. The probes of a recording lie between them and would make that
// far likelier, so a thread waits here before it ends.
inline constinit std::atomic<int> detaches_under_way = 0;
void await_detaches();

// Derives the stack's canary from the kernel's random bytes once more, as the loader has done. Call it while
// no frame holds a canary.
void renew_canary();
// The same for the key that libc stores pointers under. Call it while there is no such pointer.
void renew_pointer_guard();

// The lock over the stacks that libc keeps for reuse.
Address stack_cache_lock();

// Stops the kernel from writing the processor's number into the control block, for this thread and all later
// ones. sched_getcpu then makes a system call.
void disable_rseq();

// Where a link_map says which block of thread-local storage is its own.
std::size_t tls_module_id_offset();

// The list's head follows the id and the pointer to the list's last entry.
inline constexpr std::size_t from_id_to_robust_list = 2 * sizeof(Address);

// Whether the calling thread holds a robust mutex, which the kernel must mark when it exits.
bool holds_robust_mutex();
// Marks them at once, as the kernel would at a time of its own. Wakes nobody.
void abandon_robust_mutexes();

}  // namespace retread::libc_thread
