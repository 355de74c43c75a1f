#include "constraints/rollback/checkpoints/restore.h"

#include <fcntl.h>

#include "common/user_error.h"
#include "constraints/rollback/checkpoints/snapshot_process.h"
#include "constraints/rollback/checkpoints/stored_tool.h"
#include "replayer/in_process/replay_part.h"

namespace retread {

void start_copy(const File& channel, const SharedSession& session, const ProcessSettings& process) {
  using Role = HandoverPacket::Role;
  const timeval patience{30, 0};
  setsockopt(channel.get(), SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
  const SessionLink link = session.link();
  hand_over(channel, {Role::session, 0, link.supervisor, link.descriptor}, static_cast<int>(link.descriptor));
  if (!process.working_folder.empty())
    hand_over(channel, {Role::folder}, open_file(process.working_folder, O_PATH).get());
  const File nothing = open_file("/dev/null", O_RDWR);
  for (int number = 0; const int stream : {process.input, process.output, process.errors})
    hand_over(channel, {Role::stream, number++}, fcntl(stream, F_GETFD) < 0 ? nothing.get() : stream);
  hand_over(channel, {Role::events}, open_file(recorder_part(*session).events_path.data(), O_RDONLY).get());
}

pid_t restore_for_replay(const Recording& recording, SharedSession& session, const ProcessSettings& process) {
  defer_to_stored_tool(recording);
  const RecordedCheckpoint& checkpoint = recording.manifest().checkpoint.value();
  replay_part(*session).events_start = recording.events_start();
  replay_part(*session).events_origin = recording.events_origin();
  replay_part(*session).is_alone = checkpoint.is_alone;
  for (const std::size_t stream : {0U, 1U})
    recorder_part(*session).output[stream].writes = checkpoint.position.writes[stream];
  const pid_t id = free_process_id();
  auto [channel, far_end] = make_socket_pair();
  // A stored recording may be read-only.
  Criu().restore(recording.checkpoint_folder(), "", id, std::exchange(far_end, File()).get(), [] {});
  try {
    start_copy(channel, session, process);
  } catch (const UserError&) {
    end_child(id);
    throw;
  }
  return id;
}

}  // namespace retread
