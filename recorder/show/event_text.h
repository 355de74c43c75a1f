// A recording's events, thread by thread and in words.
#pragma once

#include <string>

#include "recorder/in_process/log_reader.h"

namespace retread {

struct ThreadLog {
  std::uint32_t process;
  ThreadId thread;
  LogReader reader;
  std::uint64_t events_read = 0;
};

// Ordered by process, then thread. The readers point into `index`.
std::vector<ThreadLog> thread_logs(std::span<const Chunk> index);

bool concerns_an_address(EventKind kind);
std::string syscall_name(std::uint64_t number);
// "read = 12", "0x4040a0 = 0" and the like.
std::string details_of(const LoggedEvent& event);

}  // namespace retread
