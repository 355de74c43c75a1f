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

  // Starts it. `meanwhile` is called often, here and in `await`, and may throw. Throws a UserError.
  Rehearsal(const CheckpointStore& store, CheckpointKeeper& keeper, const Script& script,
            std::function<void()> meanwhile);
  Rehearsal(const Rehearsal&) = delete;
  Rehearsal& operator=(const Rehearsal&) = delete;
  ~Rehearsal();

  // Waits until it has come to the cut, or has failed to. It has stalled after `patience` without an event.
  Trial await(std::chrono::nanoseconds patience);

  [[nodiscard]] pid_t id() const { return id_; }
  [[nodiscard]] const Session& session() const { return *session_; }

 private:
  SharedSession session_{Activity::replay};
  std::function<void()> meanwhile_;
  pid_t id_ = 0;
};

}  // namespace retread
