// The one vocabulary in which learners, explorers and detectors are told what a program does.
#pragma once

#include "events/ids.h"

namespace retread {

// An instruction that both reads and writes its operand counts as a write.
enum class AccessKind : std::uint8_t { read, write };

enum class EventType : std::uint8_t {
  read,
  write,
  update,  // reads and writes
  free,    // of memory or of a lock
  lock,
  read_lock,
  unlock,
  wake,
  wait,   // for another thread or for input
  woken,  // the wait is over
  create,
  join,  // for these two, `address` is the other thread's number
  forked,
  open,  // any call that makes a descriptor
  close,
  failed_close,  // for these two, `address` is the descriptor
  call,          // only on the way: the thread has entered a frame, at `depth`
};

enum EventFlag : std::uint8_t {
  event_atomic = 1U << 0U,
  event_lasts = 1U << 1U,      // another thread can come in while it happens: `++count`, memcpy, getenv
  event_fresh = 1U << 2U,      // the thread has just allocated the memory, and no other has touched it
  event_continues = 1U << 3U,  // a further word of the previous event's instruction
  event_keyless = 1U << 4U,    // a probe at its site would not see its address
  event_static = 1U << 5U,     // in a module's data
  event_in_call = 1U << 6U,    // it happens inside the innermost call, whose last byte is the site
  // A lock that is only tried or is taken back after a wait; a wait or wake on a condition variable.
  event_conditional = 1U << 7U,
};

// What a thread did to one word, in a serial run.
struct Event {
  EventType type = EventType::read;
  std::uint8_t flags = 0;
  std::uint8_t depth = 0;  // of calls
  ThreadId thread = ThreadId::none;
  SiteId site = SiteId::unknown;
  std::uint32_t cell = 0;    // numbers the word, afresh for each allocation; zero for none
  std::uint32_t work = 0;    // its thread's steps so far, in thousands
  std::uint32_t logged = 0;  // in a replay, how many events of the log its thread has had
  Address address = 0;       // as a probe at the site sees it: where the access begins
  Address value = 0;         // what an 8-byte read has found, if that is known
};

}  // namespace retread
