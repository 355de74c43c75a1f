#include "runtime/process_channels.h"

#include <poll.h>
#include <sched.h>

#include "runtime/runtime.h"
#include "runtime/syscalls/clone.h"

namespace retread {
namespace {

enum class Kind : std::uint8_t {
  files,
  requests,
  replies,
  signals,
  locks,
  ends,
  programs,
  fork,
  semaphores,
  queue
};

Address channel(Kind kind, std::uint64_t which = 0) {
  return Address{3} << 62U | key_of(kind, which) >> 8U << 3U;
}

bool locks_file(const Syscall& call) {
  constexpr std::array commands{F_SETLK, F_SETLKW, F_OFD_SETLK, F_OFD_SETLKW};
  return call.number == SYS_flock ||
         (call.number == SYS_fcntl && std::ranges::count(commands, call.integer(1)) != 0);
}

}  // namespace

Address ProcessChannels::for_signals() { return channel(Kind::signals); }

Address ProcessChannels::for_programs() { return channel(Kind::programs); }

// Its descriptors close.
ProcessChannels::Channels ProcessChannels::at_end() { return {channel(Kind::ends), channel(Kind::files)}; }

// Nobody watches the child of a vfork until it runs another program.
ProcessChannels::Channels ProcessChannels::before_clone(const Syscall& call) {
  const CloneRequest request = decode_clone(call);
  if (request.has(CLONE_THREAD)) return {};
  runtime.session->relay.has_forked = true;
  last_fork_ = channel(Kind::fork, key_of(runtime.process.link.process, last_fork_));
  return {request.has(CLONE_VM) ? for_programs() : last_fork_};
}

ProcessChannels::Channels ProcessChannels::sent_on(const Syscall& call) {
  switch (call.number) {
    case SYS_clone:
    case SYS_clone3:
    case SYS_fork:
    case SYS_vfork:
      return before_clone(call);
    case SYS_execve:
    case SYS_execveat:
      return {for_programs()};
    case SYS_connect:
      socket(call.integer(0)) = Socket::calls;
      return {channel(Kind::requests)};
    case SYS_sendto:
      if (call.pointer(4) != nullptr) return {channel(Kind::requests), channel(Kind::replies)};
      [[fallthrough]];
    case SYS_write:
    case SYS_writev:
    case SYS_sendmsg:
    case SYS_sendmmsg:
    case SYS_sendfile:
    case SYS_shutdown:
    case SYS_mq_timedsend:
      return {channel(
          std::array{Kind::files, Kind::replies, Kind::requests}[static_cast<int>(socket(call.integer(0)))])};
    case SYS_close:
      return {channel(std::array{
                  Kind::files, Kind::replies,
                  Kind::requests}[static_cast<int>(std::exchange(socket(call.integer(0)), Socket::none))]),
              channel(Kind::locks)};
    case SYS_kill:
    case SYS_tgkill:
    case SYS_rt_sigqueueinfo:
    case SYS_pidfd_send_signal:
      // It may be read from a descriptor.
      return {for_signals(), channel(Kind::files)};
    case SYS_semop:
    case SYS_semtimedop:
      return {channel(Kind::semaphores, call.integer(0))};
    case SYS_msgsnd:
      return {channel(Kind::queue, call.integer(0))};
    default:
      return {locks_file(call) ? channel(Kind::locks) : 0};
  }
}

Address ProcessChannels::incoming(int descriptor) {
  return channel(
      std::array{Kind::files, Kind::requests, Kind::replies}[static_cast<int>(socket(descriptor))]);
}

ProcessChannels::Channels ProcessChannels::received_from(const Syscall& call, long result) {
  if (result < 0) return {};
  switch (call.number) {
    case SYS_socket:
      socket(result) = Socket::serves;
      return {};
    case SYS_accept:
    case SYS_accept4:
      socket(result) = Socket::serves;
      [[fallthrough]];
    case SYS_read:
    case SYS_readv:
    case SYS_recvfrom:
    case SYS_recvmsg:
    case SYS_recvmmsg:
    case SYS_mq_timedreceive:
      return {incoming(call.integer(0))};
    case SYS_poll:
    case SYS_ppoll:
      for (const pollfd& polled : std::span(call.pointer<const pollfd>(0), call.size(1))) {
        if ((polled.revents & ~POLLOUT) != 0) return {incoming(polled.fd)};
      }
      return {};
    case SYS_rt_sigtimedwait:
      return {for_signals()};
    case SYS_wait4:
    case SYS_waitid:
      return {result != 0 || call.number == SYS_waitid ? channel(Kind::ends) : 0};
    case SYS_semop:
    case SYS_semtimedop:
      return {channel(Kind::semaphores, call.integer(0))};
    case SYS_msgrcv:
      return {channel(Kind::queue, call.integer(0))};
    default:
      if (call.duplicates_descriptor()) socket(result) = Socket{socket(call.integer(0))};
      // The end of a process releases its locks.
      return locks_file(call) ? Channels{channel(Kind::locks), channel(Kind::ends)} : Channels{};
  }
}

}  // namespace retread
