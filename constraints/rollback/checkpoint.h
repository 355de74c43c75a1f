// A state from which a new process can replay the rest of the log.
#pragma once

#include "constraints/rollback/checkpoints/keeper.h"
#include "constraints/rollback/frozen_process.h"
#include "supervisor/launch/spawn.h"

namespace retread {

class Checkpoint {
 public:
  Checkpoint() = default;
  Checkpoint(const Checkpoint&) = delete;
  Checkpoint& operator=(const Checkpoint&) = delete;
  virtual ~Checkpoint() = default;

  // The number is zero for the start of the process.
  [[nodiscard]] virtual RecordedCheckpoint description() const = 0;
  // Starts a child of retread's with the failed process's descriptors. `id` is set as soon as it may exist.
  // Throws a UserError.
  virtual void revive(const FrozenProcess& failed, std::atomic<pid_t>& id) const = 0;
};

// The start of the process. It needs nothing but the program.
class RestartCheckpoint final : public Checkpoint {
 public:
  // Make it before the program starts.
  RestartCheckpoint(const Program& program, const SharedSession& session);

  [[nodiscard]] RecordedCheckpoint description() const override { return {}; }
  void revive(const FrozenProcess& failed, std::atomic<pid_t>& id) const override;

 private:
  Program program_;
  InheritedSignals signals_;
};

// Images that CRIU has made. If they cannot be restored, they are removed.
class CriuCheckpoint final : public Checkpoint {
 public:
  CriuCheckpoint(CheckpointKeeper& keeper, const RecordedCheckpoint& checkpoint, const SharedSession& session)
      : keeper_(keeper), checkpoint_(checkpoint), session_(session) {}

  [[nodiscard]] RecordedCheckpoint description() const override { return checkpoint_; }
  void revive(const FrozenProcess& failed, std::atomic<pid_t>& id) const override;

 private:
  CheckpointKeeper& keeper_;
  RecordedCheckpoint checkpoint_;
  const SharedSession& session_;
};

}  // namespace retread
