// Makes the threads of a replay take their events in the order of the recorded times.
//
// Each thread's next event is known in advance, so it is always clear whose turn it is. Only events take
// turns: between them, threads run in parallel. Under an observer, or for a serial recording, they do not,
// and a thread that finishes an event runs on alone until it reaches its next.
#pragma once

#include <vector>

#include "recorder/in_process/checks.h"
#include "recorder/in_process/log_reader.h"
#include "replayer/in_process/one_processor.h"
#include "replayer/in_process/placement.h"
#include "replayer/in_process/replay_part.h"
#include "runtime/mode.h"

namespace retread {

class Turns;

// A thread's place in its log.
struct Track {
  Thread* thread;
  LogReader reader;
  Turns* turns = nullptr;
  std::uint64_t last_time = 0;  // of the event before `next`
  LoggedEvent next{};           // end_of_chunk when the log is exhausted
  std::uint64_t events_done = 0;
  bool runs_on = false;                    // see KeptEvents
  std::uint64_t events_kept = UINT64_MAX;  // by a rollback; the log counts as ending there
  kernel::FutexWord turn{};
  int processor = OneProcessor::unknown;
  std::uint32_t futile_spins = 0;  // for its turn, in a row
  bool holds_turn = false;
  bool waits_for_turn = true;
  bool in_logged_atomic = false;
  bool in_epilogue = false;
  // libc aborts on the runtime's behalf, and passes addresses that depend on the runtime's build.
  bool aborts = false;
  // `next` has happened, and is to be finished when the thread comes to another event.
  bool finishes_on_demand = false;
  // What is left for Lifecycle::resuming.
  bool segment_begins = false;
  bool handles_signal_now = false;
  Address handler_stack = 0;  // of the innermost handler that it runs
  Due due{};                  // while it is paused

  LoadMemory loads{};
  std::uint64_t skipped_loads = 0;
  // During an atomic instruction on the thread's cancellation word: its entry, and the bits of other threads
  // that an unlogged one must not see.
  LoadMemory::Entry* swapping = nullptr;
  std::uint32_t hidden_bits = 0;
  std::uint32_t unlogged_calls = 0;
  std::uint32_t alarms = 0;  // since its last event
  // Steps count from the thread's start in an exact replay, and otherwise from its last event.
  std::uint64_t steps_at_end_of_slice = 0;
  std::int64_t last_clock_reading = 0;
  std::optional<std::uint64_t> digest_at_entry{};  // of the buffer that it is writing

  [[nodiscard]] std::uint64_t steps() const {
    return steps_at_end_of_slice - static_cast<std::uint64_t>(thread->steps_left);
  }
  [[nodiscard]] bool exhausted() const { return next.kind == EventKind::end_of_chunk; }
};

inline Track& track_of(const Thread& thread) { return *static_cast<Track*>(thread.mode_state); }

class Turns {
 public:
  explicit Turns(bool serial);
  // With the threads that the process has at first. Only the calling one runs yet.
  void begin(std::span<Track* const> tracks);

  [[nodiscard]] bool serial() const { return serial_; }
  [[nodiscard]] std::uint64_t events_done() const { return events_done_; }

  // Of the last event that is done.
  [[nodiscard]] std::uint64_t time() const { return time_; }

  // Whether `await` would return at once.
  [[nodiscard]] static bool has_turn(const Track& track);

  // These three are for the thread whose turn it is.
  void add(Track& track);
  // Among the threads that have events to come; null if none has this pthread_t.
  [[nodiscard]] const Track* find(Address handle) const;
  // Whether another thread has come to its next event.
  [[nodiscard]] bool is_waiting(const Track& other) const;

  // Returns when the thread's next event is the earliest of all.
  void await(Track& track);
  // The same, but gives up after about this long.
  bool await_for(Track& track, std::int64_t nanoseconds);
  // Moves on in the log. Returns false when that was the process's last event.
  bool finish(Track& track);
  // For a thread's exit. Nothing when that was the process's last event.
  std::optional<Handoff> finish_and_leave(Track& track);

  // For a thread that the recording has no more of. One that retires may go on live.
  void retire(const Track& track);
  [[noreturn]] void park(Track& track);

  // Lets the threads that are between events run for a moment. False when there is none.
  bool let_others_run(Track& track);
  // The same, but in serial mode also lets later events go ahead of a thread that may be spinning.
  bool pause(Track& track);

  // Serial mode: the thread goes on when all that is due earlier has run.
  void pause_until(Track& track, Due due);
  // Serial mode: has every paused thread run on to its next event, and takes no more events.
  void run_out(Track& track);

  // Serial mode: the thread goes on when nothing is left but to end the process.
  void await_epilogue(Track& track);
  // The thread will end the process itself: after its last event, its turn comes once all others are done.
  void expect_drain(Track& track) { drainer_ = &track; }

 private:
  bool await_in_process(Track& track, std::int64_t nanoseconds);
  void advance(Track& track);
  [[nodiscard]] Track* earliest() const { return queue_.empty() ? drainer_ : queue_.front(); }
  Track* next_to_run();
  Track* take_paused(std::vector<Track*>::iterator paused);
  static void grant(Track& track);
  bool sleep_until_granted(Track& track, std::int64_t nanoseconds);
  void switch_to(Track& track, Track* other);

  bool serial_;
  OneProcessor processor_;
  std::vector<Track*> queue_;   // a heap, by the time of the next event
  std::vector<Track*> paused_;  // in serial mode: between events, but not running
  std::vector<Track*> in_epilogue_;
  std::atomic<int> running_alone_{0};
  std::atomic<int>& running_;  // in parallel mode: threads that are not waiting for a turn
  Track* drainer_ = nullptr;
  Track* running_out_ = nullptr;
  std::uint64_t events_done_ = 0;
  std::uint64_t time_ = 0;
};

}  // namespace retread
