// Finds a checkpoint, a cut and a way to replay with which a new process can take the place of a frozen one.
//
// Until `commit` nothing has changed that the frozen process could notice, and it goes on when this ends.
#pragma once

#include <deque>

#include "constraints/rollback/checkpoint.h"
#include "constraints/rollback/cut.h"
#include "replayer/in_process/replay_part.h"

namespace retread {

class Replacement {
 public:
  using Clock = std::chrono::steady_clock;
  using Checkpoints = std::deque<std::shared_ptr<const Checkpoint>>;

  struct Hints {
    // A stall in a serial replay would wait for a thread that cannot run. This must not throw.
    std::function<void(bool)> suspend_stalls;
    // Stalls may have ordered racing accesses, which then need the same stalls again.
    bool has_stalled;
    std::chrono::nanoseconds most_lost;
  };

  // Tries the checkpoints in their order.
  Replacement(SharedSession& session, const Manifest& manifest, const Janitor& janitor,
              std::unique_ptr<FrozenProcess> failed, Checkpoints checkpoints, const CutRequest& request,
              Hints hints);
  Replacement(const Replacement&) = delete;
  Replacement& operator=(const Replacement&) = delete;
  ~Replacement();

  // Starts the next replay. If there is none left to try, throws a UserError that says why the last failed.
  void try_next(std::string cause = {});
  [[nodiscard]] pid_t successor() const { return janitor_->successor; }
  [[nodiscard]] RecordedCheckpoint checkpoint() const { return checkpoints_.front()->description(); }
  // Whether the replay runs one thread at a time, and so never ends if one spins without an event.
  [[nodiscard]] bool is_serial() const {
    return replay_part(*session_).segment_policy != SegmentPolicy::free;
  }
  void avoid_serial_replays();
  // For how long the replay has been without an event. Call it often.
  Clock::duration standstill();

  // For a replay that has reached the cut: drops the rest of the log. Throws a UserError.
  void commit();
  // Kills the failed process, and lets the new one go on.
  void hand_over(const Question& resuming);
  // Waits until the failed process has gone.
  void finish() { failed_->collect(); }

 private:
  // False if the checkpoint has no other cut to offer.
  bool find_next_cut();
  void start_replay();
  void end_replay();

  SharedSession& session_;
  const Manifest& manifest_;
  const Janitor& janitor_;
  std::unique_ptr<FrozenProcess> failed_;
  Checkpoints checkpoints_;
  CutRequest request_;
  Hints hints_;
  Clock::time_point began_ = Clock::now();
  std::size_t closures_tried_ = 0;
  // The log does not order plain accesses, so each cut is replayed under several policies.
  std::vector<SegmentPolicy> order_;
  std::deque<SegmentPolicy> policies_;  // those left for this cut
  std::optional<Cut> cut_;
  // Of the output streams, as the failed process has left them.
  std::array<std::uint32_t, 2> writes_{};
  std::array<std::uint32_t, 2> locks_{};
  std::uint64_t progress_ = 0;
  Clock::time_point progressed_;
};

}  // namespace retread
