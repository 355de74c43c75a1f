// Takes a debugged process to any moment of its run.
//
// Going back is restoring the nearest earlier snapshot and running forward. What the process does outside
// itself, printing and starting others, happens only the first time.
#pragma once

#include <chrono>
#include <functional>

#include "replayer/debug/cursor.h"
#include "replayer/debug/snapshots.h"

namespace retread {

class Timeline {
 public:
  // Attaches to the process that waits for its debugger. `is_interrupted` is asked every few milliseconds of
  // running. Throws a UserError.
  Timeline(Session& session, std::uint64_t memory_limit, std::function<bool()> is_interrupted);

  Cursor& cursor() { return cursor_; }
  Snapshots& snapshots() { return snapshots_; }
  [[nodiscard]] const Position& now() const { return cursor_.sight().position; }
  [[nodiscard]] Position beginning() const { return {snapshots_.first_tick()}; }
  // Whether the process has ever run to its exit.
  [[nodiscard]] bool has_ended() const { return has_ended_; }
  // Whether the user has asked to stop, since the last call.
  bool take_interruption() { return std::exchange(interrupted_, false) || is_interrupted_(); }

  // As Cursor::advance, but takes snapshots on the way.
  const Sight& advance(Places places, std::uint64_t tick = no_tick);
  // The same, and not beyond `goal`. Throws a UserError if that is passed over.
  const Sight& advance_towards(const Position& goal, Places places);

  // These watch nothing, and print nothing again.
  void seek(const Position& goal);
  void restore(std::uint64_t snapshot);
  // From a tick in a stub, to the next moment that can be shown.
  void leave_stub();

  // Until a trap, a signal or a new process, or until `stepping` has run one instruction.
  Halt run(const Traps& traps, std::optional<ThreadId> stepping);

 private:
  using Clock = std::chrono::steady_clock;

  void beat();
  void run_to_tick(std::uint64_t tick);
  [[nodiscard]] std::optional<Halt> halt_of_its_own(const Sight& sight);

  Snapshots snapshots_;
  Cursor cursor_;
  std::function<bool()> is_interrupted_;
  std::set<std::uint64_t> started_processes_;
  bool prints_again_ = false;
  bool interrupted_ = false;
  bool has_ended_ = false;
  int fatal_signal_ = 0;

  // The process stops at a *beat* every few milliseconds, however fast its ticks come.
  std::uint64_t stride_ = 1U << 14U;
  std::uint64_t last_beat_ = 0;
  Clock::duration since_beat_{};
  Clock::duration since_snapshot_{};
  Clock::duration snapshot_cost_{};
};

}  // namespace retread
