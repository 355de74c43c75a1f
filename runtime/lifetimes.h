// Reports a use of something dead in a serial run, if the session asks for that. See events/graves.h. The run
// goes on, and an analysis of its recording has the stacks.
#pragma once

#include "events/probes/probe.h"
#include "events/sync.h"
#include "runtime/syscalls/syscall.h"
#include "runtime/thread.h"

namespace retread::lifetimes {

// Puts its checks behind the hooks.
void watch(ProbeHooks& hooks);

// These are for when Runtime::watches_lifetimes is set.
void accessed(Address address, std::size_t size, bool writes);
void allocated(Address block, std::size_t size);
void freeing(const Thread& thread, Address block, std::size_t size);
void initialised(Address lock);
void before_sync(const Thread& thread, const SyncCall& call);
void after_sync(const Thread& thread, const SyncCall& call, int result);
void after_syscall(const Syscall& call, long result);
void thread_ended(const Thread& thread);

// How much below its pthread_t dies with a thread. Nothing of a stack that the program has supplied.
std::size_t mortal_size_of(const Thread& thread);

}  // namespace retread::lifetimes
