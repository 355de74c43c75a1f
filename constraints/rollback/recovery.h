// Finds a checkpoint, a cut and an order of the data races under which a frozen process's log replays, and
// rolls the process back to that cut.
//
// Until `commit` nothing has changed that the process could notice.
#pragma once

#include "constraints/rollback/frozen_process.h"
#include "constraints/rollback/rehearsal.h"
#include "constraints/rollback/transplant.h"

namespace retread {

class Recovery {
 public:
  using Clock = std::chrono::steady_clock;

  struct Request {
    std::vector<Checkpoint> checkpoints;  // to try, in this order
    CutRequest cut;
    RollbackPlan plan;
    std::chrono::nanoseconds most_lost;
    std::uint64_t cycles_per_second;
    Clock::time_point began;
    Clock::duration limit;
  };

  // Throws a UserError that says why the last thing tried has failed.
  Recovery(CheckpointStore& store, CheckpointKeeper& keeper, FrozenProcess& frozen, Request request);

  [[nodiscard]] const Checkpoint& checkpoint() const { return *checkpoint_; }
  [[nodiscard]] std::chrono::nanoseconds lost_time() const {
    return std::chrono::nanoseconds(request_.plan.lost_time);
  }
  // Drops the rest of the log, and changes the process. Throws a UserError.
  void commit();

 private:
  // The time is up, so no other way must be tried.
  struct TooLate {
    std::string reason;
  };

  void choose();
  bool try_cuts();
  bool try_races();
  bool try_schedule(const Schedule& schedule);
  Trial rehearse(const Cut& cut, const Schedule& schedule, std::optional<std::uint64_t> find_races_from = {});
  void check_time();
  void find_writes_to_undo(const Schedule& schedule);

  CheckpointStore& store_;
  CheckpointKeeper& keeper_;
  FrozenProcess& frozen_;
  Request request_;
  // The first is much the fastest, and lets guards order racing accesses as they did.
  std::vector<SegmentPolicy> policies_{SegmentPolicy::free, SegmentPolicy::late, SegmentPolicy::early};
  std::optional<Clock::time_point> told_to_end_;
  std::string problem_ = "it has no checkpoint";

  const Checkpoint* checkpoint_ = nullptr;
  Cut cut_;
  std::unique_ptr<Rehearsal> rehearsal_;
  std::map<Address, std::string> undone_;  // of the shared memory
  std::optional<Transplant> transplant_;
};

}  // namespace retread
