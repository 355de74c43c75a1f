// What the `retread` process sends to a snapshot and to its copies: packets that each bring a descriptor.
#pragma once

#include <cstdint>

#include "runtime/base/descriptor_message.h"

namespace retread {

struct HandoverPacket {
  enum class Role : std::uint8_t {
    // To a snapshot, which answers with the id of a new copy. That gets its own packets on this socket,
    replay,
    // or else makes itself ready for CRIU, and gets them once it has been restored.
    dump,
    // To a copy, in this order.
    live_session,  // for a rehearsal that CRIU has restored
    session,       // with the two fields of its SessionLink
    folder,        // the working folder
    stream,        // the standard one of that `number`
    events,
  };

  Role role = Role::session;
  int number = 0;
  std::uint64_t supervisor = 0;
  std::uint64_t session_descriptor = 0;
};

using HandoverMessage = DescriptorMessage<HandoverPacket>;

inline constexpr const char* snapshot_name = "retread-copy";

// A snapshot listens on descriptor 0, and has the socket's other end here, for the `retread` process to take.
inline constexpr int snapshot_far_end = 1;

// A copy that is ready to be dumped has this file open as descriptor 0, where CRIU later puts the socket.
inline constexpr const char* handover_placeholder = "/dev/null";

}  // namespace retread
