// The layout of a recording's `events` file. docs/formats.md describes it for users.
//
// The file is a sequence of page-aligned chunks. Each thread appends to a chunk of its own through a shared
// mapping, so what it has logged survives any end of the process. An event's first byte is written last, and
// zero ends a chunk, so no reader sees half an event.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "events/sync.h"

namespace retread {

// Each earlier version is a special case of this one, but for its heap and its hashes of arguments.
inline constexpr std::uint32_t recording_format_version = 4;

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
  start,   // a program begins. object: its stack; value: its thread id; items: memory, layout, first_mapping
  module,  // object: its ELF header; value: its code cache's window; items: path
  thread_start,   // a thread, or the child of a fork or vfork, first runs. value: its thread id
  syscall_entry,  // object: the call's number; value: a hash of its arguments; items: process, path, inputs
  syscall,        // object: the call's number; value: its result; items: any
  clock,          // a vDSO call. object: which clock; value: the reading, in nanoseconds
  instruction,    // rdtsc, rdrand, cpuid or a fence. object: the ProbeKind; value: the result
  atomic,         // object: the address; value: what it held before; items: skipped_loads
  load,           // object: the address; value: what it held; items: skipped_loads
  heap,           // the thread took the heap's shared lock
  signal,         // object: the signal; value: the Moment; items: handler
  preempt,        // serial mode. value: the thread's count of steps
  sync_entry,     // a synchronisation call is about to block. object: its address
  stop,           // the recording could not go on
  idle_atomic,    // an atomic instruction that changed nothing, such as a failed attempt at a spin lock
  handover,       // no event, but a note on the next: see LoggedEvent::handed_over
  // One kind for each SyncOp from here on. object: its address; value: the result.
  first_sync = 32,
};

// An event's payload is a list of items. Each has two numbers and some bytes.
enum class ItemKind : std::uint8_t {
  memory = 1,     // first: an address; bytes: what was written there
  blob,           // first: an address; second: a size; bytes: the contents' offset in the file, as a varint
  digest,         // first: XXH64 of what the call sent out
  output,         // first: 0 for stdout, 1 for stderr; second: how many writes to it came before
  path,           // bytes: a file's name, or the working directory at an execve
  process,        // first: the number of the process that the call begins; second: its stack limit
  unsupported,    // what the call wrote to memory is unknown
  layout,         // first: the main thread's control block; second: the program break
  handler,        // first: the handler, or 0 for the default action; second: its stack; bytes: the siginfo_t
  skipped_loads,  // first: how many loads and swaps (cancellation_word.h) since the last event are left out
  fault_site,     // first: the faulting instruction, or 0 if it was the runtime's
  input,          // the memory and blobs were read from the stdin that retread was given
  inputs,         // first: 28 bits of the XXH64 of what else the call read from memory
  file,     // of a shared mapping, or a write or truncation that shows in one. first: tells the file; second:
            // where the change begins, or the size of a System V segment. Of an execveat: bytes: where its
            // descriptor leads
  lasting,  // the call has made or changed memory that is not plain and private
  alternate_stack,  // the handler's stack is the top of the one that the program has for signals
  first_mapping,    // first: where the loader has put the runtime
};

struct Item {
  ItemKind kind;
  std::uint64_t first = 0;
  std::uint64_t second = 0;
  std::span<const std::uint8_t> bytes = {};
};

constexpr EventKind event_kind_of(SyncOp op) {
  return static_cast<EventKind>(static_cast<std::uint8_t>(EventKind::first_sync) +
                                static_cast<std::uint8_t>(op));
}

constexpr bool is_sync(EventKind kind) { return kind >= EventKind::first_sync; }

constexpr SyncOp sync_op_of(EventKind kind) {
  return static_cast<SyncOp>(static_cast<std::uint8_t>(kind) -
                             static_cast<std::uint8_t>(EventKind::first_sync));
}

struct LoggedEvent {
  EventKind kind = EventKind::end_of_chunk;
  // Processor cycles, raised where needed so that an event is later than all that it depends on.
  std::uint64_t time = 0;
  std::uint64_t object = 0;
  std::int64_t value = 0;
  std::span<const std::uint8_t> payload = {};
  // When the code before it has last passed a guard to another thread, or been given one after a stall. Else
  // 0.
  std::uint64_t handed_over = 0;
};

}  // namespace retread
