// What a call reads from memory, for a replay to compare.
//
// Programs leave padding and unused fields uninitialised, so a structure is taken field by field. They also
// pass bad pointers on purpose, and must then get an error and not a fault. A call that has succeeded vouches
// for the start of each of its buffers; about any other page the kernel is asked first.
#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/sem.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cerrno>
#include <span>

#include "runtime/base/kernel.h"
#include "runtime/syscalls/numbers.h"
#include "runtime/syscalls/table.h"

namespace retread {
namespace {

class Inputs {
 public:
  Inputs(const Syscall& call, std::vector<Span>& spans)
      : call_(call), spans_(spans), readable_page_(address_of(&call) / page_size) {}

  void add_buffer(Buffer buffer, std::optional<long> result, bool was_read);

 private:
  bool is_readable(Address start, std::size_t size);

  // Empty unless all of them can be read.
  template <typename T>
  std::span<const T> view(Address start, std::size_t count = 1) {
    const bool sound = count <= SIZE_MAX / sizeof(T) && is_readable(start, count * sizeof(T));
    return {pointer_to<const T>(start), sound ? count : 0};
  }

  void add(Address start, std::size_t size) {
    if (is_readable(start, size)) spans_.push_back({start, size});
  }
  // Of something that `view` has returned.
  void add_fields(const auto&... fields) { (spans_.push_back({address_of(&fields), sizeof fields}), ...); }
  // One that counts only for some requests. Its upper half may be undefined.
  void add_argument(std::size_t index) {
    spans_.push_back({address_of(&call_.arguments[index]), sizeof(int)});
  }

  void add_text(Address start, std::size_t longest = SIZE_MAX);
  void add_socket_address(Address start, std::size_t size);
  void add_envelope(const msghdr& header);
  void add_message(const mmsghdr& message);
  void add_filter(Address program);
  void add_ioctl();
  void add_fcntl();
  void add_prctl();
  void add_by_request();
  void add_file_times(Address start);
  void add_signal_stack(Address start);
  void add_socket_option(Address start);
  void add_structure(Address start);

  const Syscall& call_;
  std::vector<Span>& spans_;
  Address readable_page_;
};

bool Inputs::is_readable(Address start, std::size_t size) {
  if (start == 0 || size == 0 || start + size < start) return false;
  for (Address page = start / page_size; page <= (start + size - 1) / page_size; ++page) {
    if (page == readable_page_) continue;
    // The kernel reads the mask before it finds that there is no such way to apply it.
    if (kernel::call(SYS_rt_sigprocmask, -1, page * page_size, nullptr, sizeof(std::uint64_t)) != -EINVAL)
      return false;
    readable_page_ = page;
  }
  return true;
}

void Inputs::add_text(Address start, std::size_t longest) {
  std::size_t size = 0;
  for (bool ended = false; !ended && size < longest && is_readable(start + size, 1);) {
    const std::size_t page_end = std::min(longest, round_up(start + size + 1, page_size) - start);
    // Volatile, so that the loop does not become a call to libc.
    while (!ended && size < page_end) ended = *pointer_to<const volatile char>(start + size++) == '\0';
  }
  if (size != 0) spans_.push_back({start, size});
}

void Inputs::add_socket_address(Address start, std::size_t size) {
  if (size < sizeof(sa_family_t) || size > sizeof(sockaddr_storage) || !is_readable(start, size)) return;
  const auto& address = *pointer_to<const sockaddr_un>(start);
  const auto add_part = [&](std::size_t from, std::size_t to) {
    if (from < size) add(start + from, std::min(to, size) - from);
  };
  switch (address.sun_family) {
    case AF_UNIX:
      if (size == sizeof(sa_family_t) || address.sun_path[0] == '\0') return add(start, size);
      return add_text(address_of(address.sun_path), size - sizeof(sa_family_t));
    case AF_INET:
      return add_part(0, offsetof(sockaddr_in, sin_zero));
    case AF_INET6:
      add_part(0, offsetof(sockaddr_in6, sin6_flowinfo));
      return add_part(offsetof(sockaddr_in6, sin6_addr), sizeof(sockaddr_in6));
    case AF_NETLINK:
      return add_part(2 * sizeof(sa_family_t), size);
    case AF_UNSPEC:
      return add_fields(address.sun_family);
    default:
      return add(start, size);
  }
}

// All of a message but its data.
void Inputs::add_envelope(const msghdr& header) {
  add_socket_address(address_of(header.msg_name), header.msg_namelen);
  const Address control = address_of(header.msg_control);
  if (!is_readable(control, header.msg_controllen)) return;
  for (std::size_t offset = 0; offset + sizeof(cmsghdr) <= header.msg_controllen;) {
    const std::size_t size = pointer_to<const cmsghdr>(control + offset)->cmsg_len;
    if (size < sizeof(cmsghdr) || size > header.msg_controllen - offset) return;
    spans_.push_back({control + offset, size});
    offset += CMSG_ALIGN(size);
  }
}

// One that has been sent.
void Inputs::add_message(const mmsghdr& message) {
  add_envelope(message.msg_hdr);
  std::size_t left = message.msg_len;
  for (const iovec& piece : std::span(message.msg_hdr.msg_iov, message.msg_hdr.msg_iovlen)) {
    const std::size_t size = std::min(piece.iov_len, left);
    spans_.push_back({address_of(piece.iov_base), size});
    left -= size;
  }
}

void Inputs::add_filter(Address program) {
  for (const sock_fprog& filter : view<sock_fprog>(program))
    add(address_of(filter.filter), filter.len * sizeof(sock_filter));
}

void Inputs::add_ioctl() {
  const auto request = static_cast<unsigned>(call_.arguments[1]);
  const Address argument = call_.size(2);
  switch (request) {
    case TCSETS:
    case TCSETSW:
    case TCSETSF:
      return add(argument, sizeof(termios));
    case TIOCSWINSZ:  // rows and columns
    case TIOCSPGRP:
    case FIONBIO:
    case FIOASYNC:
      return add(argument, sizeof(int));
    case TCSBRK:
    case TCXONC:
    case TCFLSH:
      return add_argument(2);
    default:
      if (_IOC_DIR(request) != _IOC_WRITE) return;
      // Some of these take a number in place of the pointer that they declare.
      add_argument(2);
      return add(argument, _IOC_SIZE(request));
  }
}

void Inputs::add_fcntl() {
  switch (call_.integer(1)) {
    case F_SETLK:
    case F_SETLKW:
    case F_OFD_SETLK:
    case F_OFD_SETLKW:
      for (const flock& lock : view<flock>(call_.size(2)))
        add_fields(lock.l_type, lock.l_whence, lock.l_start, lock.l_len);
      return;
    case F_SETOWN_EX:
    case F_SET_RW_HINT:
      return add(call_.size(2), sizeof(std::uint64_t));
    case F_DUPFD:
    case F_DUPFD_CLOEXEC:
    case F_SETFD:
    case F_SETFL:
    case F_SETOWN:
    case F_SETSIG:
    case F_SETLEASE:
    case F_NOTIFY:
    case F_SETPIPE_SZ:
    case F_ADD_SEALS:
      return add_argument(2);
    default:
      return;
  }
}

void Inputs::add_prctl() {
  constexpr std::size_t longest_thread_name = 15;
  switch (call_.integer(0)) {
    case PR_SET_NAME:
      return add_text(call_.size(1), longest_thread_name);
    case PR_SET_SECCOMP:
      return add_filter(call_.integer(1) == SECCOMP_MODE_FILTER ? call_.size(2) : 0);
    case PR_SET_PDEATHSIG:
    case PR_SET_DUMPABLE:
    case PR_SET_KEEPCAPS:
    case PR_CAPBSET_DROP:
    case PR_SET_SECUREBITS:
    case PR_SET_TIMERSLACK:
    case PR_SET_PTRACER:
    case PR_SET_CHILD_SUBREAPER:
      return add_argument(1);
    default:
      return;
  }
}

void Inputs::add_by_request() {
  switch (call_.number) {
    case SYS_ioctl:
      return add_ioctl();
    case SYS_fcntl:
      return add_fcntl();
    case SYS_prctl:
      return add_prctl();
    case SYS_open:
    case SYS_openat: {
      const std::size_t flags = call_.number == SYS_open ? 1 : 2;
      if ((call_.integer(flags) & O_CREAT) != 0 || (call_.integer(flags) & O_TMPFILE) == O_TMPFILE)
        add_argument(flags + 1);
      return;
    }
    case SYS_seccomp:
      return add_filter(call_.integer(0) == SECCOMP_SET_MODE_FILTER ? call_.size(2) : 0);
    case SYS_semctl:
      if (call_.integer(2) == SETVAL) add_argument(3);
      return;
    case SYS_epoll_ctl:
      // Most programs set only the descriptor, which is half of the data.
      return add(call_.integer(1) == EPOLL_CTL_DEL ? 0 : call_.size(3),
                 offsetof(epoll_event, data) + sizeof(int));
    default:
      return;
  }
}

void Inputs::add_file_times(Address start) {
  for (const timespec& time : view<timespec>(start, 2)) {
    add_fields(time.tv_nsec);
    if (time.tv_nsec != UTIME_NOW && time.tv_nsec != UTIME_OMIT) add_fields(time.tv_sec);
  }
}

void Inputs::add_signal_stack(Address start) {
  for (const stack_t& stack : view<stack_t>(start)) {
    add_fields(stack.ss_flags);
    if (stack.ss_flags != SS_DISABLE) add_fields(stack.ss_sp, stack.ss_size);
  }
}

void Inputs::add_socket_option(Address start) {
  if (call_.integer(1) == SOL_SOCKET &&
      (call_.integer(2) == SO_ATTACH_FILTER || call_.integer(2) == SO_ATTACH_REUSEPORT_CBPF))
    return add_filter(start);
  add(start, static_cast<socklen_t>(call_.arguments[4]));
}

void Inputs::add_structure(Address start) {
  switch (call_.number) {
    case SYS_setsockopt:
      return add_socket_option(start);
    case SYS_fsconfig:
      // Only a value in binary comes with its size.
      return add_text(start, call_.integer(4) > 0 ? call_.integer(4) : PATH_MAX);
    case SYS_msgsnd:
      return add(start, sizeof(long) + call_.size(2));
    case SYS_mbind:
    case SYS_set_mempolicy:
      return add(start,
                 (std::max<std::size_t>(call_.size(call_.number == SYS_mbind ? 4 : 2), 1) - 1) / CHAR_BIT);
    case SYS_recvmsg:
      for (const msghdr& header : view<msghdr>(start))
        add(address_of(header.msg_iov), header.msg_iovlen * sizeof(iovec));
      return;
    case SYS_utimensat:
      return add_file_times(start);
    case SYS_timer_create:
      for (const sigevent& event : view<sigevent>(start))
        add_fields(event.sigev_notify == SIGEV_NONE ? event.sigev_notify : event.sigev_signo);
      return;
    case SYS_sigaltstack:
      return add_signal_stack(start);
    case SYS_rt_sigqueueinfo:
    case SYS_rt_tgsigqueueinfo:
      for (const siginfo_t& info : view<siginfo_t>(start)) add_fields(info.si_code, info.si_int);
      return;
    case SYS_capset:
      for (const auto& header : view<__user_cap_header_struct>(call_.size(0)))
        add(start, (header.version == _LINUX_CAPABILITY_VERSION_1 ? 1 : 2) * sizeof(__user_cap_data_struct));
      return;
    case SYS_open_by_handle_at:
      for (const file_handle& handle : view<file_handle>(start))
        add(start, sizeof handle + handle.handle_bytes);
      return;
    case SYS_setxattrat:
      for (const AttributeValue& value : view<AttributeValue>(start)) {
        add_fields(value.flags);
        add(value.address, value.size);
      }
      return;
    default:  // it begins with its size
      for (const std::uint32_t size : view<std::uint32_t>(start)) add(start, size);
  }
}

void Inputs::add_buffer(Buffer buffer, std::optional<long> result, bool was_read) {
  using enum Buffer::Shape;
  const Address start = call_.size(buffer.pointer);
  const std::size_t count = static_cast<std::uint32_t>(call_.arguments[buffer.count]);
  const bool is_empty = count == 0 && (buffer.shape == per_argument || buffer.shape == socket_address ||
                                       buffer.shape == poll_requests);
  if (is_empty) return;
  if (was_read && start != 0 && buffer.shape != by_request) readable_page_ = start / page_size;
  switch (buffer.shape) {
    case fixed:
      return add(start, buffer.unit);
    case per_argument:
      return add(start, count * buffer.unit);
    case text:
      return add_text(start);
    case texts:
      for (Address slot = start; is_readable(slot, sizeof slot) && *pointer_to<Address>(slot) != 0;
           slot += sizeof slot)
        add_text(*pointer_to<Address>(slot));
      return;
    case socket_address:
      return add_socket_address(start, count);
    case message:
      for (const msghdr& header : view<msghdr>(start)) add_envelope(header);
      return;
    case messages:
      for (const mmsghdr& one : view<mmsghdr>(start, was_read ? result.value_or(0) : 0)) add_message(one);
      return;
    case poll_requests:
      for (const pollfd& request : view<pollfd>(start, count))
        spans_.push_back(
            {address_of(&request), request.fd < 0 ? sizeof request.fd : offsetof(pollfd, revents)});
      return;
    case descriptor_set:
      // Programs name more descriptors than their sets have room for.
      return add(start, round_up(std::min<std::size_t>(count, FD_SETSIZE), CHAR_BIT) / CHAR_BIT);
    case fields:
      return add_structure(start);
    default:
      return add_by_request();
  }
}

}  // namespace

void read_memory(const SyscallInfo& info, const Syscall& call, std::optional<long> result,
                 std::vector<Span>& spans) {
  Inputs inputs(call, spans);
  const bool succeeded = result && !kernel::failed(*result);
  for (const Buffer& buffer : info.read) {
    if (buffer.shape == Buffer::Shape::none) break;
    // Searches fail often, and have read the name that they did not find.
    const bool not_found =
        result == -ENOENT && &buffer == info.read.data() && buffer.shape == Buffer::Shape::text;
    inputs.add_buffer(buffer, result, succeeded || not_found);
  }
}

}  // namespace retread
