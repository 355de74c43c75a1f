// Gets every module probed before its code runs: those that the program starts with, and those that it opens.
//
// dlopen is followed by the loader's system calls, so no lock of the loader's is needed: a file that it has
// mapped and then closed is complete, and has been neither relocated nor initialised.
#pragma once

#include <vector>

#include "events/base/text.h"
#include "runtime/syscalls/syscall.h"

namespace retread {

struct LoadedFile {
  Address elf_header;
  Text path;
  bool is_program;
};

// All but the vDSO and the runtime. Calls libc, so it must come before any probe.
std::vector<LoadedFile> loaded_files();
void probe_loaded_files(Thread& thread, const std::vector<LoadedFile>& files);

// Gives every module the probes that the session asks for now. No other thread may be running.
// Returns whether all have got them.
bool probe_again(Thread& thread);
// For a process that has been running, with the modules that it has now. Returns whether all have their
// probes.
bool probe_running_files(Thread& thread, const std::vector<LoadedFile>& files);
// Gives every module its own code back. A thread that is in a copy can finish there.
bool unpatch_all();
// Tells the `retread` process of a file that has yet to be probed.
void announce(const LoadedFile& file);
// Whether some thread is giving a module its first probes.
bool is_probing();

bool made_by_loader(const Syscall& call);

// Call these with each of the loader's system calls.
void before_loader_syscall(const Syscall& call);
void after_loader_syscall(Thread& thread, const Syscall& call, long result);

// Drops the module that starts in this range, if any, which is about to be unmapped.
void forget_module_in(Address start, std::size_t size);

// What was given to the execve that began this program, made absolute. It may be a script.
Text executed_path();
// Where a symbolic link leads; empty if it does not.
Text link_target(const char* path);
Text path_of_descriptor(int descriptor);

}  // namespace retread
