// The replayer's part of the session.
#pragma once

#include "recorder/in_process/recorder_part.h"

namespace retread {

// When the code between two events of a thread, a *segment*, runs in the replay of a parallel recording.
enum class SegmentPolicy : std::uint8_t {
  free,   // as soon as it can, beside other threads
  early,  // alone, straight after the event that begins it
  late,   // alone, straight before the event that ends it
};

// What a replay does when a call takes other data than it did. See replayer/in_process/data_checks.h.
enum class DataCheck : std::uint8_t {
  strict,
  ignore,           // warns, unless the data is to be printed
  list,             // stains the stack, and posts a hash of each difference
  list_again,       // the same with the second stain
  excuse_unsteady,  // with that stain, ignores the differences that are not in both lists
};

// For `replay --gdb`.
struct Debugging {
  bool wanted;
  std::uint32_t process;         // its number in the recording
  bool has_ended;                // at least once
  kernel::FutexWord process_id;  // set when it waits for the debugger
  kernel::FutexWord attached;
};

struct KeptEvents {
  ThreadId thread;
  std::uint64_t count;
  // The code after the last of them is replayed too, up to the next. Otherwise the thread stops before it.
  bool runs_on;

  bool operator==(const KeptEvents&) const = default;
};

// How much higher the recorded program had its first mappings and its stack than this kernel puts them.
struct StartShift {
  std::int64_t mappings;
  std::int64_t stack;

  bool operator==(const StartShift&) const = default;
};

struct ReplayPart {
  // Set by the `retread` process.
  std::uint64_t events_start;          // the replay begins at this offset of the file
  std::uint64_t events_origin;         // the offset that the file's first byte had when it was recorded
  Extent kept_events;                  // of KeptEvents, sorted, in a rehearsal; a missing thread keeps none
  bool is_alone;                       // the first process's children are not replayed, and nor is any other
  Session::Path packed_folder;         // an unpacked recording that holds its programs and libraries
  std::array<char, 64> lockstep_path;  // of an empty memory file, if the processes are to keep in step
  bool discard_output;                 // it checks its output but prints nothing
  bool has_epilogue;                   // see Script::is_in_epilogue
  DataCheck data_check;
  Extent steady_differences;  // of std::uint64_t, sorted
  SegmentPolicy segment_policy;
  Extent placements;              // of Placement, sorted
  std::uint64_t find_races_from;  // the number of a process's events after which the race finder watches
  Debugging debugging;

  // Kept by the runtime.
  std::atomic<std::uint64_t> replay_progress;   // grows with every replayed event
  std::atomic<std::uint32_t> replays_finished;  // processes that have replayed their last event
  // Of those processes: their events, and the time of the last.
  std::atomic<std::uint64_t> replayed_events;
  std::atomic<std::uint64_t> replayed_until;
  std::atomic<bool> log_was_stopped;  // one ended where the recording had stopped
  std::atomic<bool> log_ran_out;  // one had no more events, and had neither exited nor taken a fatal signal
  // Where the first divergence was: the process's number plus one, and how many of its events had been
  // replayed.
  std::atomic<std::uint32_t> diverged_process;
  std::uint64_t diverged_after;
  std::atomic<bool> diverged_in_written_data;
  std::atomic<bool> warned_of_data;
  // A first process that finds itself elsewhere sets this and ends, and is started again.
  StartShift start_shift;
};

inline ReplayPart& replay_part(const Session& session) {
  return session.part<ReplayPart, Session::Owner::replayer>();
}

}  // namespace retread
