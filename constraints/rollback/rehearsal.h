// One replay of a frozen process, from a checkpoint up to a cut. It has a session of its own, and nothing
// that it does can be seen from outside.
#pragma once

#include "constraints/rollback/checkpoints/keeper.h"
#include "constraints/rollback/cut.h"
#include "replayer/search/race_search.h"

namespace retread {

class Rehearsal {
 public:
  struct Script {
    const Checkpoint& checkpoint;
    const Cut& cut;
    Schedule schedule;
    RollbackPlan plan;
    std::optional<std::uint64_t> find_races_from{};
  };

  // Starts it. Throws a UserError.
  Rehearsal(const CheckpointStore& store, CheckpointKeeper& keeper, const Script& script);
  Rehearsal(const Rehearsal&) = delete;
  Rehearsal& operator=(const Rehearsal&) = delete;
  ~Rehearsal();

  // Waits until it has come to the cut, or has failed to. It has stalled after `patience` without an event.
  // Calls `meanwhile` often.
  Trial await(std::chrono::nanoseconds patience, const std::function<void()>& meanwhile);

  [[nodiscard]] pid_t id() const { return id_; }
  [[nodiscard]] const Session& session() const { return *session_; }

 private:
  SharedSession session_{Activity::replay};
  pid_t id_ = 0;
};

}  // namespace retread
