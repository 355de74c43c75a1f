// A recording of a failure, cut out of a log that goes on being written.
#pragma once

#include "constraints/rollback/checkpoints/keeper.h"
#include "recorder/recording/recording_writer.h"

namespace retread {

class Excerpt {
 public:
  struct Failure {
    std::uint32_t process;  // as the log numbers it
    ThreadId thread;
    std::optional<Question> crash;  // none for a deadlock
  };

  // Copies the events, while the process stands still: those since the checkpoint, or without one, all. Both
  // functions throw a UserError.
  Excerpt(const CheckpointStore& store, Manifest manifest, const std::string& folder,
          std::optional<Checkpoint> checkpoint, const Failure& failure);
  // Adds the images. Unless this is called, the folder goes with the object.
  void finish(const CheckpointKeeper& keeper);

  [[nodiscard]] std::string folder() const { return writer_.folder(); }

 private:
  RecordingWriter writer_;
  std::optional<Checkpoint> checkpoint_;
  Ending ending_;
  std::uint32_t processes_;
};

}  // namespace retread
