// The layout of a recording's `events` file. docs/formats.md describes it for users.
//
// The file is a sequence of page-aligned chunks. Each thread appends to a chunk of its own through a shared
// mapping, so what it has logged survives any end of the process. An event's first byte is written last, and
// zero ends a chunk, so no reader sees half an event.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "runtime/events.h"

namespace retread {

inline constexpr std::uint32_t recording_format_version = 1;

struct ChunkHeader {
  static constexpr std::uint64_t events_magic = 0x31'53'54'4e'56'45'54'52;  // "RTEVNTS1"
  static constexpr std::uint64_t blob_magic = 0x31'53'42'4f'4c'42'54'52;    // "RTBLOBS1"

  std::uint64_t magic;
  std::uint64_t size;  // of the whole chunk
  // Each fork and each execve begins a new process number. The first is 0.
  std::uint32_t process;
  ThreadId thread;
};

enum class EventKind : std::uint8_t {
  end_of_chunk = 0,
  start,          // a program begins; the payload holds what it finds in memory
  module,         // object: its base; value: its code cache's window
  thread_start,   // a new thread, or the child of a fork, runs for the first time
  syscall_entry,  // object: the call's number
  syscall,      // object: the number; value: the result; payload: a hash of the arguments, and memory written
  clock,        // a vDSO call. object: which clock; value: the reading
  instruction,  // rdtsc, rdrand or cpuid. object: the ProbeKind; value: the result
  atomic,       // object: the address; value: a digest of what it held before
  load,         // object: the address; value: what it held; payload: unlogged loads since the last event
  heap,         // the thread took the heap's shared lock
  signal,       // object: the signal; payload: where and how its handler ran
  fault,        // object: the signal; value: the instruction's address
  preempt,      // serial mode. value: the steps since the last event
  sync_entry,   // a synchronisation call is about to block. object: its address
  // One kind for each SyncOp from here on. object: its address; value: the result.
  first_sync = 32,
};

constexpr EventKind event_kind_of(SyncOp op) {
  return static_cast<EventKind>(static_cast<std::uint8_t>(EventKind::first_sync) +
                                static_cast<std::uint8_t>(op));
}

struct Event {
  EventKind kind = EventKind::end_of_chunk;
  // Processor cycles, raised where needed so that an event is later than all that it depends on.
  std::uint64_t time = 0;
  std::uint64_t object = 0;
  std::int64_t value = 0;
  std::span<const std::uint8_t> payload;
};

}  // namespace retread
