// How processes put each other in order through the kernel: what one did before it sends on a channel comes
// before what another does after it has received from it.
//
// Which descriptors of two processes belong together is not known, so all pipes and files make one channel.
// The replies on sockets reach only those that have called out, or a server's workers would order each other
// by serving clients from outside.
#pragma once

#include "events/base/flat_map.h"
#include "runtime/syscalls/syscall.h"

namespace retread {

class ProcessChannels {
 public:
  // They are like areas::common_name, with the second bit set too. Zero is none.
  using Channels = std::array<Address, 2>;

  static bool is_channel(Address name) { return name >> 60U == 0xc; }

  // Before the call. A fork opens the session's relay.
  Channels sent_on(const Syscall& call);
  Channels received_from(const Syscall& call, long result);
  static Address for_signals();
  // For each thread of a process that ends.
  static Channels at_end();
  // For the first thread of a process; nothing but the first call after its start gives a channel.
  Address at_start() { return std::exchange(start_, 0); }
  void forked() { start_ = last_fork_; }

 private:
  enum class Socket : std::uint8_t { none, serves, calls };

  static Address for_programs();
  Socket& socket(long descriptor) { return sockets_[std::max(descriptor, -1L) + 2]; }
  Address incoming(int descriptor);
  Channels before_clone(const Syscall& call);

  FlatMap<Socket> sockets_;
  Address last_fork_ = 0;
  Address start_ = for_programs();
};

}  // namespace retread
