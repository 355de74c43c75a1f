// Holds a replaying thread to its log.
//
// On x86 an atomic load is a plain one, and the probes cannot find them all. A thread may therefore see a
// flag sooner or later than it did, and wait more or less often for it. Waiting has no effect of its own, so
// in a parallel recording such calls are *optional*: one that the log lacks returns at once, and one that the
// thread no longer makes is skipped. Any other difference ends the replay.
#pragma once

#include <utility>

#include "replayer/in_process/turns.h"

namespace retread {

struct Expectation {
  EventKind kind;
  std::uint64_t object;
  std::optional<std::int64_t> value = {};
  Registers* registers = nullptr;  // for the context of a signal handler
};

Expectation entry_of(const Syscall& call);
Expectation fault_of(const siginfo_t& info);

class Script {
 public:
  // Reads the given process's part of the events file. It has these threads so far.
  Script(std::span<Thread* const> threads, Bytes file, std::span<const Chunk> index, std::uint32_t process);

  Turns& turns() { return turns_; }
  // See data_checks.h.
  [[nodiscard]] bool stains() const { return stains_; }
  // Whether threads ran one at a time when they were recorded.
  [[nodiscard]] static bool exact();
  // Whether the process goes on after the last event, as it does in a rollback.
  [[nodiscard]] static bool goes_on_live();
  [[nodiscard]] static bool may_be_unlogged(const Expectation& expected);
  void add_thread(Thread& thread);
  // For each of the first threads after a checkpoint, which are between two events.
  void join(Thread& thread);

  // Delivers the signals and skips the optional events that come first. True when the thread's next event is
  // then the expected one.
  bool comes_next(Thread& thread, const Expectation& expected);
  // The same, and waits for the turn. Null for an optional call that the log lacks.
  const LoggedEvent* expect(Thread& thread, const Expectation& expected);
  // A failure cuts other threads off, perhaps in the middle of the very window that caused it, and in code
  // that has never run before. To show where such a window ends, each thread may go on after the last event,
  // until it has to wait for another. This waits for that time. The caller makes up a result, with no effect
  // outside.
  bool is_in_epilogue(Thread& thread);
  // Ends the turn.
  void finish(Thread& thread);
  [[noreturn]] void mismatch(Thread& thread, const Expectation& expected);

  // Gives the threads that are between events a chance to make `done` true, for a bounded time.
  template <typename Predicate>
  bool settle(Thread& thread, Predicate done) {
    if (done()) return true;
    // A serial replay counts rounds instead, because it must go the same way every time.
    constexpr int most_rounds = 64;
    // Time in which the process has been stopped does not count.
    constexpr std::int64_t longest_round = 20 * kernel::nanoseconds_per_millisecond;
    std::int64_t waited = 0;
    const auto clock = [this] { return turns_.serial() ? 0 : kernel::now(); };
    std::int64_t now = clock();
    for (int round = 0; turns_.let_others_run(track_of(thread)); ++round) {
      if (done()) return true;
      const std::int64_t before = std::exchange(now, clock());
      waited += std::min(now - before, longest_round);
      if (turns_.serial() ? round < most_rounds : waited < patience_) continue;
      // Some thread spins, and will not stop before this one goes on.
      patience_ = std::max(patience_ / 2, least_patience);
      break;
    }
    return done();
  }

  // For an optional call that the log lacks: lets the rest of the replay make some progress.
  void idle(Thread& thread, const Expectation& expected);

  // Runs the handler of the signal that is the thread's next event.
  void deliver_signal(Thread& thread, const SignalContext& interrupted);

  // Finishes the thread's last event, waits for those of the other threads, and counts the process as
  // replayed.
  void finish_last(Thread& thread);
  // Ends the process as a signal or the end of the recording did.
  [[noreturn]] static void end_process(Thread& thread);

 private:
  static constexpr std::int64_t least_patience = 200'000;

  void prepare_next(Thread& thread);

  Bytes file_;
  std::span<const Chunk> index_;
  std::uint32_t process_;
  Turns turns_;
  bool stains_;
  std::int64_t patience_ = kernel::nanoseconds_per_second;
};

// After `finish_last`. `signal` is the one that has ended the recorded process, if any.
[[noreturn]] void leave_process(const Thread& thread, int status, int signal = 0);

enum class Differs { in_written_data, otherwise };

[[noreturn]] void diverge(const Thread& thread, const Text& how, Differs differs = Differs::otherwise);
[[noreturn]] void fail_replay(const Text& why);

bool is_signal_at(const LoggedEvent& event, Moment moment);
// Whether such a signal is the thread's next event, and the thread has made the loads that came before it.
bool is_signal_due(const Track& track, Moment moment);

}  // namespace retread
