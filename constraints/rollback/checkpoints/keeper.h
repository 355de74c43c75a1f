// Has a running program take checkpoints, and keeps their images in its recording's folder.
#pragma once

#include <deque>
#include <optional>

#include "constraints/rollback/checkpoints/criu.h"
#include "constraints/rollback/checkpoints/janitor.h"
#include "recorder/recording/recording_writer.h"

namespace retread {

class CheckpointKeeper {
 public:
  using Clock = std::chrono::steady_clock;

  struct Settings {
    // A checkpoint is due when either has passed since the last.
    Clock::duration interval = Clock::duration::max();
    std::uint64_t log_growth = UINT64_MAX;
    // Hears of each one that is taken, with an empty text, and is told what has gone wrong with any other.
    std::function<void(const std::string&)> on_outcome;
  };

  CheckpointKeeper(Criu criu, Session& session, RecordingWriter& writer, const Janitor& janitor,
                   Settings settings);
  CheckpointKeeper(const CheckpointKeeper&) = delete;
  CheckpointKeeper& operator=(const CheckpointKeeper&) = delete;
  // Removes all images but those that the recording begins with.
  ~CheckpointKeeper();

  // Call these two often.
  void look();
  void note_end(pid_t child, int wait_status);

  // Asks for a checkpoint now.
  void request();
  // One that has yet to be dumped.
  [[nodiscard]] bool has_snapshot() const;
  // Waits for the one that is under way, if it is the first of the program that runs now. Gives up any other.
  void settle();
  void abandon();

  [[nodiscard]] const Criu& criu() const { return criu_; }
  [[nodiscard]] Clock::duration run_time() const { return std::chrono::nanoseconds(session_.run_time); }
  // Oldest first.
  [[nodiscard]] const std::deque<RecordedCheckpoint>& all() const { return checkpoints_; }
  [[nodiscard]] std::string images_of(const RecordedCheckpoint& checkpoint) const;
  void remove(std::uint64_t number);
  // For one that cannot be restored: it is not tried again.
  void condemn(std::uint64_t number, const std::string& reason);
  // Drops all that lies before the checkpoint, events too. Throws a UserError.
  void begin_recording_at(RecordedCheckpoint checkpoint);

 private:
  void forget(std::uint64_t number);
  void collect_snapshot();
  void start_dump();
  void finish_dump();
  // Runs one of those steps.
  void attempt(const std::function<void()>& step);
  void fail(const std::string& reason);

  Criu criu_;
  Session& session_;
  RecordingWriter& writer_;
  const Janitor& janitor_;
  Settings settings_;
  std::deque<RecordedCheckpoint> checkpoints_;
  std::uint64_t numbers_ = 0;
  std::optional<RecordedCheckpoint> pending_;
  std::uint64_t memory_ = 0;  // of the last snapshot
  std::unique_ptr<CriuRun> dump_;
  // Of the last request.
  Clock::time_point asked_ = Clock::now();
  std::uint64_t log_size_ = 0;
  unsigned busy_refusals_ = 0;
};

// For a Janitor: removes the images in a recording's folder that it does not begin with.
void remove_spare_checkpoints(const std::string& folder);

}  // namespace retread
