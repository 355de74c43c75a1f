// The writing end of a recording's `events` file, which all threads of all processes share.
//
// Room is claimed by one atomic addition in the session. Every byte is first written with a system call, so a
// full disk is an error that can be handled, never a SIGBUS on a mapped page.
#pragma once

#include <optional>

#include "recorder/in_process/codec.h"
#include "runtime/thread.h"

namespace retread::events_file {

// Chunks double in size up to this, so that a short-lived thread costs one page.
inline constexpr std::size_t largest_chunk = std::size_t{256} << 10;

// Opens the file as the process's private descriptor. Returns 0 or a negated errno value, as do the others.
long open();

// Makes an empty chunk and maps it at `window`. Its size may shrink, but not below `least`.
long map_chunk(const Thread& thread, ChunkHeader& header, std::size_t least, Address window);

// Returns the offset of the bytes in the file.
long write_blob(const Thread& thread, Bytes bytes);

// Ends the recording for all processes, and tells the user why.
void stop(std::string_view reason);
void stop_for_error(long error);

}  // namespace retread::events_file
