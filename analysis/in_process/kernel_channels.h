// Synchronisation through the kernel: what a thread did before it wrote to a pipe comes before what another
// does after reading from it.
//
// Each pipe, socket pair, eventfd and epoll instance is a channel. Which other sockets are connected is not
// known, so those share one, as do all signals. It orders nothing until the process has been both a server
// and a client, since a reply to one client must not hide a race with the next. Files and inherited
// descriptors order nothing.
#pragma once

#include <poll.h>
#include <sys/syscall.h>

#include "analysis/in_process/analysis.h"
#include "runtime/syscalls/syscall.h"

namespace retread {

class KernelChannels {
 public:
  void before(analysis::Analysis& analysis, ThreadId thread, const Syscall& call) {
    serves_ = serves_ || call.number == SYS_bind;
    calls_ = calls_ || call.number == SYS_connect || (call.number == SYS_sendto && call.arguments[4] != 0);
    switch (call.number) {
      case SYS_write:
      case SYS_writev:
      case SYS_sendto:
      case SYS_sendmsg:
      case SYS_sendmmsg:
      case SYS_connect:
      case SYS_shutdown:
      case SYS_epoll_ctl:
      case SYS_close:
        if (const Address channel = channel_of(call.integer(0))) analysis.send(thread, channel);
        if (call.number == SYS_close) assign(call.integer(0), 0);
        return;
      case SYS_kill:
      case SYS_tgkill:
      case SYS_rt_tgsigqueueinfo:
        return analysis.send(thread, signals);
      default:
        return;
    }
  }

  void after(analysis::Analysis& analysis, ThreadId thread, const Syscall& call, long result) {
    if (result < 0) return;
    const auto receive = [&](int descriptor) {
      const Address channel = channel_of(descriptor);
      if (channel != 0 && (channel != sockets || (serves_ && calls_))) analysis.receive(thread, channel);
    };
    switch (call.number) {
      case SYS_read:
      case SYS_readv:
      case SYS_recvfrom:
      case SYS_recvmsg:
      case SYS_recvmmsg:
      case SYS_epoll_wait:
      case SYS_epoll_pwait:
        return receive(call.integer(0));
      case SYS_accept:
      case SYS_accept4:
        receive(call.integer(0));
        return assign(result, sockets);
      case SYS_poll:
      case SYS_ppoll:
        for (const pollfd& polled : std::span(call.pointer<const pollfd>(0), call.size(1))) {
          if ((polled.revents & ~POLLOUT) != 0) receive(polled.fd);
        }
        return;
      case SYS_select:
      case SYS_pselect6:
        // FD_ISSET may call libc.
        for (int descriptor = 0; call.arguments[1] != 0 && descriptor < call.integer(0); ++descriptor) {
          if ((call.pointer<const std::uint8_t>(1)[descriptor / 8] >> descriptor % 8 & 1U) != 0)
            receive(descriptor);
        }
        return;
      case SYS_rt_sigtimedwait:
        return analysis.receive(thread, signals);
      default:
        return note_new_descriptors(analysis, call, result);
    }
  }

 private:
  // Addresses in the kernel's half, where the program has no objects.
  static constexpr Address signals = 0xffff'8000'0000'0000;
  static constexpr Address sockets = signals + cell_bytes;

  void note_new_descriptors(analysis::Analysis& analysis, const Syscall& call, long result) {
    switch (call.number) {
      case SYS_pipe:
      case SYS_pipe2:
      case SYS_socketpair: {
        const int* ends = call.pointer<const int>(call.number == SYS_socketpair ? 3 : 0);
        return assign(ends[1], open_channel(analysis, ends[0]));
      }
      case SYS_eventfd:
      case SYS_eventfd2:
      case SYS_epoll_create:
      case SYS_epoll_create1:
        open_channel(analysis, result);
        return;
      case SYS_socket:
        return assign(result, sockets);
      case SYS_signalfd4:
        return assign(result, signals);
      default:
        if (call.duplicates_descriptor()) assign(result, channel_of(call.integer(0)));
    }
  }

  // Takes the first name that no descriptor has, so that memory follows the number of open channels.
  Address open_channel(analysis::Analysis& analysis, long descriptor) {
    Address channel = sockets + cell_bytes;
    while (users_[channel] != 0) channel += cell_bytes;
    analysis.forget(channel, 1);
    assign(descriptor, channel);
    return channel;
  }

  Address channel_of(int descriptor) {
    const Address* channel = descriptor < 0 ? nullptr : channels_.find(descriptor + 1L);
    return channel == nullptr ? 0 : *channel;
  }

  void assign(long descriptor, Address channel) {
    if (descriptor < 0) return;
    if (const Address old = std::exchange(channels_[descriptor + 1], channel)) --users_[old];
    if (channel != 0) ++users_[channel];
  }

  bool serves_ = false;
  bool calls_ = false;
  FlatMap<Address> channels_;  // by descriptor plus one
  FlatMap<int> users_;         // by channel
};

}  // namespace retread
