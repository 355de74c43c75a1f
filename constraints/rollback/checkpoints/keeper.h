// Has one process take checkpoints, and keeps them: as snapshots in memory, or as CRIU's images in a folder.
#pragma once

#include <deque>
#include <optional>

#include "constraints/rollback/checkpoints/criu.h"
#include "constraints/rollback/checkpoints/janitor.h"
#include "constraints/rollback/checkpoints/snapshot_process.h"
#include "recorder/recording/manifest.h"
#include "supervisor/launch/shared_session.h"

namespace retread {

struct Checkpoint : RecordedCheckpoint {
  std::shared_ptr<SnapshotProcess> snapshot;  // null once it has been stored
  bool is_first = false;                      // of this program in this process

  [[nodiscard]] bool is_stored() const { return !snapshot; }
};

// What the keepers of one run have in common.
struct CheckpointStore {
  // Sets the session up for checkpoints.
  CheckpointStore(SharedSession& its_session, std::optional<Criu> its_criu, std::string its_folder);

  SharedSession& session;
  std::span<Berth> berths;
  std::optional<Criu> criu;
  std::string folder;
  Janitor janitor;
  // Hears of each checkpoint, with an empty text, and is told what has gone wrong with any other.
  std::function<void(const std::string&)> on_outcome;
  std::uint64_t last_number = 0;

  [[nodiscard]] std::string images_of(const RecordedCheckpoint& checkpoint) const;
  [[nodiscard]] std::chrono::nanoseconds run_time() const {
    return std::chrono::nanoseconds(session->run_time);
  }
};

class CheckpointKeeper {
 public:
  CheckpointKeeper(CheckpointStore& store, Berth& berth);
  CheckpointKeeper(const CheckpointKeeper&) = delete;
  CheckpointKeeper& operator=(const CheckpointKeeper&) = delete;
  ~CheckpointKeeper();

  // Call these two often.
  void look();
  void note_end(pid_t child, int wait_status);

  // Leaves only what is on the disk.
  void end_processes();

  // The process takes it at its next call.
  void request(bool to_store);
  [[nodiscard]] bool awaits_snapshot() const { return is_requested_; }
  [[nodiscard]] bool is_storing() const { return stores_next_ || to_store_ != 0 || dump_; }

  // Empty unless the last one has failed.
  [[nodiscard]] const std::string& last_problem() const { return last_problem_; }

  // Oldest first.
  [[nodiscard]] const std::deque<Checkpoint>& all() const { return checkpoints_; }
  // With their images, unless `keeps_images`.
  void remove_if(const std::function<bool(const Checkpoint&)>& goes, bool keeps_images = false);
  // Whether it is about to become images.
  [[nodiscard]] bool is_being_stored(const Checkpoint& checkpoint) const;
  // It has ended whatever the process was doing about a request.
  void note_rollback();

  // Makes a child of retread's, which waits on the far end of the returned socket. If images cannot be
  // restored, they are removed. Both throw a UserError.
  File revive(Checkpoint checkpoint, pid_t& id, const std::function<void()>& meanwhile);
  // Puts its images into another folder, and returns their checksum.
  std::uint64_t copy_images(const Checkpoint& checkpoint, const std::string& images) const;

 private:
  class Dump;

  void collect_snapshot();
  void fail(const std::string& reason);

  CheckpointStore& store_;
  Berth& berth_;
  std::deque<Checkpoint> checkpoints_;
  bool is_requested_ = false;
  bool stores_next_ = false;
  std::uint64_t to_store_ = 0;  // its number
  std::unique_ptr<Dump> dump_;
  unsigned busy_refusals_ = 0;
  std::optional<std::uint32_t> last_process_;
  std::string last_problem_;
};

// Removes the images in a recording's folder that it does not begin with.
void remove_spare_checkpoints(const std::string& folder);

}  // namespace retread
