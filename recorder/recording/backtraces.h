// Where each thread was when a recorded process failed. docs/formats.md describes the file.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace retread {

struct RecordedFrame {
  std::string module;  // empty for code in none
  std::uint64_t offset = 0;
  std::string function;
  std::string file;
  int line = 0;
};

struct ThreadBacktrace {
  std::uint32_t thread = 0;  // as the recording numbers it; zero for one that the runtime does not know
  std::string name;
  bool failed = false;  // it took the signal, or is part of the deadlock
  std::vector<RecordedFrame> frames;
  std::string waits_for{};  // "thread 3, which holds the mutex `table`"
};

inline constexpr std::string_view deadlock_cause = "deadlock";

struct Snapshot {
  std::uint32_t process = 0;
  std::string cause;  // "killed by SIGSEGV", "deadlock"...
  std::vector<ThreadBacktrace> threads;
};

// "serve at server.c:34".
std::string describe(const RecordedFrame& frame);

// A line for each thread of a deadlock: where it is, and for whom it waits.
std::vector<std::string> describe_waits(const Snapshot& snapshot);

// Both throw a UserError. A folder without the file has no snapshots.
std::vector<Snapshot> load_snapshots(const std::string& folder);
void store_snapshots(const std::string& folder, const std::vector<Snapshot>& snapshots);

}  // namespace retread
