// What the `retread` process sends to a snapshot that CRIU has restored: one packet for each descriptor, on
// the socket that has taken the place of the snapshot's descriptor 0.
#pragma once

#include <sys/socket.h>

#include <array>
#include <cstdint>

namespace retread {

struct HandoverPacket {
  // In this order.
  enum class Role : std::uint8_t {
    session,  // `number` is the one that the events will have, and the two others are the SessionLink's
    folder,   // the working folder
    program,  // one of the program's, from the lowest number up
    events,
  };

  Role role = Role::session;
  bool closed_on_exec = false;
  int number = 0;
  std::uint64_t supervisor = 0;
  std::uint64_t session_descriptor = 0;
};

// One packet and its descriptor, as sendmsg and recvmsg take them.
struct HandoverMessage {
  struct Rights {
    std::size_t length = CMSG_LEN(sizeof(int));
    int level = SOL_SOCKET;
    int type = SCM_RIGHTS;
    int descriptor = -1;
  };

  HandoverPacket packet{};
  Rights rights{};
  iovec part{&packet, sizeof packet};
  msghdr header{nullptr, 0, &part, 1, &rights, sizeof rights, 0};

  HandoverMessage() = default;
  HandoverMessage(const HandoverMessage&) = delete;
  HandoverMessage& operator=(const HandoverMessage&) = delete;
  ~HandoverMessage() = default;
};

// Until then the snapshot has this file open there. That says that it is ready to be dumped.
inline constexpr const char* handover_placeholder = "/dev/null";

}  // namespace retread
