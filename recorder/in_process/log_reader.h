// Reads a recording's `events` file from memory. Safe on any bytes.
#pragma once

#include <vector>

#include "recorder/in_process/codec.h"

namespace retread {

struct Chunk {
  std::uint32_t process;
  ThreadId thread;
  Bytes events;
};

// The file's chunks of events, ordered by process, then thread, then as they were written.
// `passed` is told of each stretch that has been looked at.
std::vector<Chunk> index_chunks(Bytes file, void (*passed)(Bytes) = nullptr);

// The part of such an index that belongs to one thread.
std::span<const Chunk> chunks_of(std::span<const Chunk> index, std::uint32_t process, ThreadId thread);

// One thread's events, in order. A copy reads on by itself.
class LogReader {
 public:
  LogReader() = default;
  explicit LogReader(std::span<const Chunk> chunks) : chunks_(chunks) {}

  bool next(LoggedEvent& event);

 private:
  std::span<const Chunk> chunks_;
  Bytes rest_;
  ChunkCodec codec_;
};

// "syscall", "mutex_lock" and so on.
std::string_view name_of(EventKind kind);

}  // namespace retread
