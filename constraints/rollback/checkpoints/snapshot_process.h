// A snapshot that sleeps in memory. constraints/rollback/in_process/snapshot.h has its side.
#pragma once

#include "common/files.h"
#include "constraints/rollback/in_process/handover.h"

namespace retread {

class SnapshotProcess {
 public:
  // Takes it over, and ends it with this object. Throws a UserError.
  explicit SnapshotProcess(pid_t id);
  SnapshotProcess(const SnapshotProcess&) = delete;
  SnapshotProcess& operator=(const SnapshotProcess&) = delete;
  ~SnapshotProcess();

  [[nodiscard]] pid_t id() const { return id_; }
  // Returns a child of retread's that has `channel` for its own. Throws a UserError.
  [[nodiscard]] pid_t copy(HandoverPacket::Role purpose, const File& channel) const;

 private:
  pid_t id_;
  File handle_;
  File channel_;
};

// Throws a UserError.
void hand_over(const File& channel, const HandoverPacket& packet, int descriptor);

}  // namespace retread
