// A packet that brings a descriptor, as sendmsg and recvmsg take it.
#pragma once

#include <sys/socket.h>

#include <cstddef>

namespace retread {

template <typename Packet>
struct DescriptorMessage {
  struct Rights {
    std::size_t length = CMSG_LEN(sizeof(int));
    int level = SOL_SOCKET;
    int type = SCM_RIGHTS;
    int descriptor = -1;
  };

  Packet packet{};
  Rights rights{};
  iovec part{&packet, sizeof packet};
  msghdr header{nullptr, 0, &part, 1, &rights, sizeof rights, 0};

  DescriptorMessage() = default;
  DescriptorMessage(const DescriptorMessage&) = delete;
  DescriptorMessage& operator=(const DescriptorMessage&) = delete;
  ~DescriptorMessage() = default;
};

}  // namespace retread
