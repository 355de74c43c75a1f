// Calls that change the address space. A replay has no files, so a view of one is memory with its contents.
#pragma once

#include "recorder/in_process/codec.h"
#include "runtime/syscalls/table.h"

namespace retread {

// Makes the call, with the recorded addresses.
void redo_memory_call(Thread& thread, const Syscall& given, const LoggedEvent& recorded,
                      int events_descriptor);

// `change` is the call's item of kind `file`.
void write_to_views(const Item& change, std::span<const Span> data);
void truncate_views(const Item& change);

// Makes an access to this page raise SIGBUS, as one beyond the end of a file does, and takes that back.
void cut_off_page(Address address);
void restore_page(Address address);

}  // namespace retread
