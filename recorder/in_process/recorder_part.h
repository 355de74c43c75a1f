// The recorder's part of the session. A replay reads the same file and streams.
#pragma once

#include "runtime/serial/schedule_settings.h"
#include "runtime/session.h"

namespace retread {

// A warning begins so, and goes on with the cause.
inline constexpr std::string_view recording_stop_notice =
    "the recording stops here, and the program goes on: ";

// Where in the recording a checkpoint was taken.
struct LogPosition {
  std::uint64_t offset = 0;  // in the events file: all earlier chunks are over, and no later one has begun
  std::uint32_t process = 0;
  std::uint32_t earlier_processes = 0;    // how many others had begun a log
  std::array<std::uint32_t, 2> writes{};  // to the output streams

  bool operator==(const LogPosition&) const = default;
};

// The order of writes to the stdout or stderr that the program started with, across all its processes.
struct OutputStream {
  static constexpr std::uint32_t has_waiters = 1U << 31U;  // beside the id of the thread that has the lock

  kernel::FutexWord lock;            // in a replay, the number of processes that wait for their turn
  std::atomic<std::uint64_t> clock;  // the time of the last
  kernel::FutexWord writes;          // how many have been made
  std::uint32_t shown;               // how many an earlier attempt at this replay has already printed
};

// See baton.h.
enum class TakingTurns : std::uint8_t { never, when_needed, always };

struct Baton {
  std::atomic<bool> is_in_use;
  std::atomic<bool> is_overdue;  // for a thread that has slept for it
  kernel::FutexWord state;       // grows with each change of hands, and is odd while it is held
  std::atomic<std::uint32_t> sleepers;
};

// See sharing.h.
struct Sharing {
  // By the place in a page, which is the same wherever the page is mapped.
  using Clocks = std::array<std::atomic<std::uint64_t>, 256>;

  std::atomic<bool> has_been_seen;
  std::atomic<bool> has_warned;  // of what others may write
  std::atomic<std::uint32_t> files_viewed;
  std::array<std::atomic<std::uint64_t>, 509> files;
  Clocks objects;
  Clocks atomics;
  Baton baton;
};

struct RecorderPart {
  // Set by the `retread` process.
  Session::Path events_path;        // empty in a recording run whose events are thrown away
  std::uint64_t events_size_limit;  // zero for none
  ScheduleSettings schedule;
  bool orders_processes;  // that share memory
  TakingTurns turns;

  // Kept by the runtime.
  std::atomic<std::uint32_t> processes_numbered;   // how many have begun a log
  std::atomic<std::uint32_t> last_process_number;  // a failed fork or execve leaves a gap
  std::atomic<std::uint64_t> events_file_size;
  std::atomic<bool> recording_stopped;
  std::atomic<bool> threads_took_turns;
  std::array<OutputStream, 2> output;
  alignas(64) Sharing sharing;
};

inline RecorderPart& recorder_part(const Session& session) {
  return session.part<RecorderPart, Session::Owner::recorder>();
}

}  // namespace retread
