#include "constraints/rollback/checkpoints/restore.h"

#include <fcntl.h>

#include <algorithm>

#include "common/user_error.h"
#include "constraints/rollback/in_process/handover.h"
#include "replayer/in_process/replay_part.h"

namespace retread {
namespace {

void hand_over(const File& channel, const HandoverPacket& packet, int descriptor) {
  HandoverMessage message;
  message.packet = packet;
  message.rights.descriptor = descriptor;
  if (sendmsg(channel.get(), &message.header, MSG_NOSIGNAL) < 0) throw_errno("reach", "the restored process");
}

}  // namespace

void restore_checkpoint(const Criu& criu, const std::string& images, pid_t id, const SharedSession& session,
                        const Inheritance& inheritance, const std::function<void()>& meanwhile) {
  using Role = HandoverPacket::Role;
  const File log =
      open_file(recorder_part(*session).events_path.data(), session->succession.armed ? O_RDWR : O_RDONLY);
  const File place = open_file(inheritance.working_folder, O_PATH);
  auto [channel, far_end] = make_socket_pair();
  const timeval patience{30, 0};
  setsockopt(channel.get(), SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
  // A stored recording may be read-only, while the janitor knows only the folder of one that is running.
  criu.restore(images, session->succession.armed ? images : "", id, std::exchange(far_end, File()).get(),
               meanwhile);
  try {
    const SessionLink link = session.link();
    hand_over(channel, {Role::session, true, inheritance.events_number, link.supervisor, link.descriptor},
              static_cast<int>(link.descriptor));
    hand_over(channel, {Role::folder}, place.get());
    for (const auto& [number, descriptor] : inheritance.descriptors)
      hand_over(channel,
                {Role::program, std::ranges::binary_search(inheritance.closed_on_exec, number), number},
                descriptor);
    hand_over(channel, {Role::events, true, inheritance.events_number}, log.get());
  } catch (const UserError&) {
    end_child(id);
    throw;
  }
}

pid_t restore_for_replay(const Recording& recording, const LogPosition& position, SharedSession& session,
                         const ProcessSettings& process) {
  replay_part(*session).events_start = recording.events_start();
  replay_part(*session).events_origin = recording.events_origin();
  for (const std::size_t stream : {0U, 1U})
    recorder_part(*session).output[stream].writes = position.writes[stream];
  const File nothing = open_file("/dev/null", O_WRONLY);
  const auto if_open = [&nothing](int stream) { return fcntl(stream, F_GETFD) < 0 ? nothing.get() : stream; };
  const Inheritance inheritance{
      .working_folder = process.working_folder,
      .descriptors = {{0, process.input}, {1, if_open(process.output)}, {2, if_open(process.errors)}},
      .events_number = 3};
  const pid_t id = free_process_id();
  restore_checkpoint(Criu(), recording.checkpoint_folder(), id, session, inheritance, [] {});
  return id;
}

}  // namespace retread
