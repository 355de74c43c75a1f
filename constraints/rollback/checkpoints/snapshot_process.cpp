#include "constraints/rollback/checkpoints/snapshot_process.h"

#include <poll.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

#include "common/proc_files.h"
#include "common/user_error.h"

namespace retread {

SnapshotProcess::SnapshotProcess(pid_t id)
    : id_(id), handle_(static_cast<int>(syscall(SYS_pidfd_open, id, 0))) {
  // The id is in the program's memory, and may be one of another namespace.
  if (status_field(id, "Name") != snapshot_name) throw UserError("its copy has gone");
  channel_ = File(static_cast<int>(syscall(SYS_pidfd_getfd, handle_.get(), snapshot_far_end, 0)));
  if (channel_.is_open()) return;
  const int error = errno;
  kill(id, SIGKILL);
  throw UserError("retread may not trace it: " + error_text(error));
}

SnapshotProcess::~SnapshotProcess() {
  syscall(SYS_pidfd_send_signal, handle_.get(), SIGKILL, nullptr, 0);
  siginfo_t end{};
  TEMP_FAILURE_RETRY(waitid(P_PIDFD, handle_.get(), &end, WEXITED));
}

pid_t SnapshotProcess::copy(HandoverPacket::Role purpose, const File& channel) const {
  if (status_field(id_, "PPid") != std::to_string(getpid()))
    throw UserError("its copy has ended, or has been adopted by the program");
  hand_over(channel_, {purpose}, channel.get());
  constexpr int patience_ms = 10'000;
  std::array<pollfd, 2> watched{{{channel_.get(), POLLIN, 0}, {handle_.get(), POLLIN, 0}}};
  long copy = 0;
  if (TEMP_FAILURE_RETRY(poll(watched.data(), watched.size(), patience_ms)) < 1 ||
      recv(channel_.get(), &copy, sizeof copy, MSG_DONTWAIT) != sizeof copy || copy <= 0)
    throw UserError("its copy cannot fork");
  return static_cast<pid_t>(copy);
}

void hand_over(const File& channel, const HandoverPacket& packet, int descriptor) {
  HandoverMessage message;
  message.packet = packet;
  message.rights.descriptor = descriptor;
  if (sendmsg(channel.get(), &message.header, MSG_NOSIGNAL) < 0)
    throw_errno("reach", "the copy of the process");
}

}  // namespace retread
